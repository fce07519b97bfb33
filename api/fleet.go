package api

import (
	"context"
	"net/http"
	"time"

	"github.com/gorilla/mux"

	"classifier/internal/text"
)

// Fleet is the group of appliances that share this one's ruleset.
type Fleet interface {
	// Membership answers from memory.
	Membership() Membership
	View(ctx context.Context) (FleetView, error)
	// Forget removes the record of a node that is offline.
	Forget(ctx context.Context, node string) error
}

// Membership is how this appliance stands with its fleet.
type Membership struct {
	Node      string `json:"node"`
	Connected bool   `json:"connected"`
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

var errNoFleet = fail(http.StatusNotFound, "no_fleet", "this appliance is not in a fleet: its configuration has no etcd section")

func (s *Server) getFleet(c *call) error {
	if s.fleet == nil {
		return errNoFleet
	}
	view, err := s.fleet.View(c.ctx)
	if err != nil {
		return err
	}
	return c.reply(view)
}

func (s *Server) forgetNode(c *call) error {
	if s.fleet == nil {
		return errNoFleet
	}
	name := mux.Vars(c.r)["name"]
	if err := s.fleet.Forget(c.ctx, name); err != nil {
		return err
	}
	s.audit(c, "node forgotten", "node", text.Safe(name))
	return c.reply(Deleted{Deleted: 1})
}
