package report

import "time"

// AddressSet describes one set of addresses.
type AddressSet struct {
	Name string `json:"name"`
	// InUse is false for a set that the ruleset no longer names. It keeps its
	// contents, which count again if the name comes back.
	InUse bool `json:"in_use"`
	// Size is the sum of the next three. Each address or prefix is one element.
	Size        int `json:"size"`
	FromRuleset int `json:"from_ruleset"`
	FromAPI     int `json:"from_api"`
	Bans        int `json:"bans"`
	MemoryBytes int `json:"memory_bytes"`
	// Changed is when the set was last loaded or changed, bans aside.
	Changed time.Time `json:"changed,omitzero"`
	// Problem says why the set is not stored, or not in step with the fleet.
	Problem string `json:"problem,omitempty"`
}

// SetElement is an address or a prefix in a set.
type SetElement struct {
	Address string `json:"address"`
	// Origin is "ruleset", "api" or "ban".
	Origin  string    `json:"origin"`
	Expires time.Time `json:"expires,omitzero"`
}

// SetChange is the result of a change to a set, with the set as it is afterwards.
type SetChange struct {
	AddressSet
	Added   int `json:"added"`
	Removed int `json:"removed"`
	// Notes tell where the result may differ from what was expected.
	Notes []string `json:"notes,omitempty"`
}
