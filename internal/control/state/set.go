package state

// SetPosition names one version of a set that a fleet shares. The zero value is
// that of a set which the fleet does not have.
type SetPosition struct {
	Sequence uint64 `json:"sequence"`
	// Mark is random, because a restored etcd gives out its sequence numbers again.
	Mark uint64 `json:"mark"`
}

// SetUpdate brings a copy of a shared set to a position.
type SetUpdate struct {
	Position SetPosition
	// Whole is true if Records build the set from nothing, and false if they change the copy.
	Whole   bool
	Records []byte
}
