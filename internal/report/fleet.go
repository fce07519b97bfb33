package report

import "time"

// Membership is how this appliance stands with its fleet.
type Membership struct {
	Node      string `json:"node"`
	Connected bool   `json:"connected"`
	// Endpoint is the member of etcd that it is connected to.
	Endpoint string `json:"endpoint,omitempty"`
	// Error is why it is not connected.
	Error string `json:"error,omitempty"`
	// Generation is the latest of the fleet's that it has seen, and Refused is
	// why it does not run that one.
	Generation uint64 `json:"generation"`
	Refused    string `json:"refused,omitempty"`
}

// FleetView is the reply of GET /v1/fleet.
type FleetView struct {
	Generation uint64    `json:"generation"`
	Digest     string    `json:"digest"`
	Time       time.Time `json:"time"`
	Actor      string    `json:"actor"`
	Comment    string    `json:"comment,omitempty"`
	ConfirmBy  time.Time `json:"confirm_by,omitzero"`
	Nodes      []Node    `json:"nodes"`
}

// Node is one appliance of a fleet, as it last reported.
type Node struct {
	Name string `json:"name"`
	// State is "current", "behind", "refused" or "offline".
	State string `json:"state"`
	// Generation is the fleet's number for the ruleset that it runs, or 0.
	Generation        uint64    `json:"generation"`
	Digest            string    `json:"digest"`
	RefusedGeneration uint64    `json:"refused_generation,omitempty"`
	Refused           string    `json:"refused,omitempty"`
	Reported          time.Time `json:"reported"`
}
