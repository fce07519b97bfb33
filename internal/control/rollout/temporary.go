package rollout

import (
	"context"
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/suggest"
)

// commentSuggested marks the revisions that DropFirst makes. It travels through a fleet, which an origin does not.
const commentSuggested = "suggested rules, for a set time"

// DropFirst puts rules that drop, each a YAML mapping on one line, above those of the ruleset
// in force. It is a change that awaits confirmation for req.Confirm, so it ends, is kept and
// is shared as any such change is.
func (c *Controller) DropFirst(ctx context.Context, rules []string, req Request) (Outcome, error) {
	return c.attempt(req, func() (Outcome, error) {
		base, err := c.base(ctx, req)
		if err != nil {
			return Outcome{}, err
		}
		// Adding to another change would put off its undoing, and confirm it along with the rules.
		if base.Pending() && base.Comment != commentSuggested {
			return Outcome{}, refusal.New(refusal.Conflict, "the last change awaits confirmation until %s: confirm it or roll it back first",
				base.Deadline.UTC().Format(time.RFC3339))
		}
		source, err := suggest.Prepend(base.Source, rules)
		if err != nil {
			return Outcome{}, &refusal.Error{Kind: refusal.Invalid, Err: err}
		}
		if base.Pending() {
			req.Confirm = max(req.Confirm, time.Until(base.Deadline)) // the earlier rules keep their time
		}
		req.Comment, req.IfMatch = commentSuggested, []string{state.Digest(base.Source)}
		return c.change(ctx, "ruleset", source, originAPI, "", req)
	})
}
