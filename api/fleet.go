package api

import (
	"context"
	"net/http"

	"github.com/gorilla/mux"

	"classifier/internal/report"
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
type Membership = report.Membership

// FleetView is the reply of GET /v1/fleet.
type FleetView = report.FleetView

// Node is one appliance of a fleet, as it last reported.
type Node = report.Node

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
