package appliance

import (
	"strings"
	"testing"
	"time"

	"classifier/api"
	. "classifier/api/apitest"
)

func TestSuggestedRulesReachTheFleetAndEndTogether(t *testing.T) {
	const first, second = `{"rules": ["{name: first, match: {src_port: 19}, action: drop}"]}`, `{"rules": ["{name: second, match: {src_port: 123}, action: drop}"]}`
	a, b, _ := pair(t)
	a.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	b.Refused(409, "awaits confirmation", "POST /v1/suggest/apply", first)
	a.Want(200, "POST /v1/ruleset/confirm", "")

	a.Want(200, "POST /v1/suggest/apply?for=1h", first)
	if end := JSON[api.Change](b.Client, "POST /v1/suggest/apply?for=1s", second).Ruleset.ConfirmBy; time.Until(end) < 30*time.Minute {
		t.Errorf("the first rule now ends at %v", end)
	}
	Eventually(t, "the other node has both rules", func() bool {
		text := a.Ruleset()
		return strings.Contains(text, "first") && strings.Contains(text, "second")
	})
	a.Want(200, "POST /v1/ruleset/rollback", "")
	Eventually(t, "both rules have gone", func() bool { return a.Ruleset() == Rules(2) && b.Ruleset() == Rules(2) })
}
