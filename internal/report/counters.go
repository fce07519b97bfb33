package report

// Counters are totals since the start. The maps always hold every key.
type Counters struct {
	Classes []ClassCount `json:"classes"`
	// Apps counts UDP datagrams. Later pieces of one have no app.
	Apps []AppCount `json:"apps"`
	// Rules has the ruleset's rules in order, then "default", "non_udp",
	// "malformed", "fragments" and "checksums". A rule that a new ruleset
	// leaves unchanged keeps its count.
	Rules []RuleCount `json:"rules"`
	// Drops is by Reason.
	Drops map[string]uint64 `json:"drops"`
	// BadChecksums is by layer: "ip", "udp".
	BadChecksums map[string]uint64 `json:"bad_checksums"`
	// Generated counts packets that the appliance made, by kind: "declaration",
	// "reset-hint", "reject", "mirror". Suppressed counts those that it did not,
	// for the rate limit or, with a mirror, for want of an mbuf.
	Generated  map[string]uint64 `json:"generated"`
	Suppressed map[string]uint64 `json:"suppressed"`
	// Hellos counts the QUIC Initials that gave a hello ("read"), that could not be read
	// ("unreadable"), and that passed unread because the budget was spent ("skipped").
	Hellos map[string]uint64 `json:"hellos"`

	Flows        uint64 `json:"flows"` // now
	FlowsCreated uint64 `json:"flows_created"`
	// FlowsEnded is by FlowEnd.
	FlowsEnded map[string]uint64 `json:"flows_ended"`
	// Untracked counts packets passed without a flow because the table was full.
	Untracked uint64 `json:"untracked"`
	// LogsLost and FlowRecordsLost count what an lcore could not hand on.
	LogsLost        uint64 `json:"logs_lost"`
	FlowRecordsLost uint64 `json:"flow_records_lost"`
}

// ClassCount is the packets of one class, by verdict.
type ClassCount struct {
	Class   string `json:"class"`
	Passed  uint64 `json:"passed"`
	Dropped uint64 `json:"dropped"`
}

// AppCount is the datagrams of one app, by verdict.
type AppCount struct {
	App     string `json:"app"`
	Passed  uint64 `json:"passed"`
	Dropped uint64 `json:"dropped"`
}

// RuleCount is the frames that one rule decided.
type RuleCount struct {
	Name   string `json:"name"`
	Action string `json:"action"`
	Traffic
	// Policed is how many of those packets the rule's limit dropped.
	Policed uint64 `json:"policed,omitempty"`
}
