package ctl

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"classifier/api"
	"classifier/internal/text"
)

// NameKind is a kind of name that a shell can complete.
type NameKind uint8

// The kinds of name.
const (
	Classes NameKind = iota
	Ports
	Rules
	Generations
	OfflineNodes
	Sets
	Apps
)

// Names returns the appliance's names that start with typed. A shell is
// waiting, so it returns none rather than an error or a long wait.
func Names(ctx context.Context, where Where, kind NameKind, typed string) (names []string) {
	c, err := Connect(where)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	switch kind {
	case Classes:
		status, _, _ := Call[api.Status](ctx, c, Request{Method: "GET", Path: "status"})
		for _, class := range status.Counters.Classes {
			names = append(names, class.Class)
		}
	case Apps:
		status, _, _ := Call[api.Status](ctx, c, Request{Method: "GET", Path: "status"})
		for _, app := range status.Counters.Apps {
			names = append(names, app.App)
		}
	case Ports:
		status, _, _ := Call[api.Status](ctx, c, Request{Method: "GET", Path: "status"})
		for _, port := range status.Ports {
			names = append(names, port.Name)
		}
	case Rules:
		list, _ := c.shortRules(ctx, url.Values{"search": {typed}})
		for _, rule := range list.Rules {
			names = append(names, rule.Name)
		}
	case Generations:
		history, _, _ := Call[api.History](ctx, c, Request{Method: "GET", Path: "ruleset/history"})
		for _, r := range history.Generations {
			names = append(names, fmt.Sprint(r.Generation))
		}
	case Sets:
		list, _, _ := Call[api.SetList](ctx, c, Request{Method: "GET", Path: "sets"})
		for _, set := range list.Sets {
			names = append(names, set.Name)
		}
	case OfflineNodes:
		fleet, _, _ := Call[api.FleetView](ctx, c, Request{Method: "GET", Path: "fleet"})
		for _, node := range fleet.Nodes {
			if node.State == "offline" {
				names = append(names, node.Name)
			}
		}
	}
	// Completion scripts hand words to the shell, which would expand some characters.
	return slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, typed) || text.Safe(name) != name || strings.ContainsAny(name, "$`\\\"'<>|&;(){}*?!~")
	})
}
