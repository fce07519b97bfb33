package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"
)

// handler answers a call, or returns the error to answer with.
type handler func(*call) error

type route struct {
	method, path string
	needs        access
	// params are the query parameters that it takes. Any other is refused, so
	// that a misspelt filter or dry_run cannot do harm.
	params []string
	handle handler
}

func (s *Server) routes() []route {
	var (
		change = []string{"dry_run", "confirm", "comment"}
		filter = []string{"class", "app", "server_name", "alpn", "rule", "state", "address", "src", "dst", "port", "src_port", "dst_port", "tube", "plus_token"}
		with   = func(list []string, more ...string) []string { return slices.Concat(list, more) }
	)
	return []route{
		{"GET", "/", anyone, nil, servePage},
		{"GET", "/page/{file}", anyone, nil, servePage},
		{"GET", "/healthz", anyone, nil, s.health},
		{"GET", "/metrics", anyone, nil, s.metrics()},
		{"GET", "/openapi.json", anyone, nil, serveOpenAPI},

		{"GET", "/v1/status", reader, nil, s.status},
		{"GET", "/v1/rules", reader, []string{"search", "sort", "offset", "limit", "short"}, s.rules},

		{"GET", "/v1/ruleset", reader, nil, s.getRuleset},
		{"PUT", "/v1/ruleset", writer, change, s.compiling.around(s.putRuleset)},
		{"POST", "/v1/ruleset/confirm", writer, nil, s.confirm},
		{"POST", "/v1/ruleset/rollback", writer, with(change, "generation"), s.compiling.around(s.rollback)},
		{"POST", "/v1/ruleset/reload", writer, change, s.compiling.around(s.reload)},
		{"GET", "/v1/ruleset/history", reader, nil, s.history},
		{"GET", "/v1/ruleset/history/{generation}", reader, nil, s.compiling.around(s.getGeneration)},

		{"GET", "/v1/sets", reader, nil, s.withSets(s.listSets)},
		{"GET", "/v1/sets/{name}", reader, nil, s.withSets(s.getSet)},
		{"PUT", "/v1/sets/{name}", writer, []string{"allow_empty"}, s.loading.around(s.withSets(s.putSet))},
		{"DELETE", "/v1/sets/{name}", writer, nil, s.withSets(s.clearSet)},
		{"GET", "/v1/sets/{name}/test", reader, []string{"address"}, s.withSets(s.testSet)},
		{"GET", "/v1/sets/{name}/elements", reader, []string{"origin", "after", "limit"}, s.scanning.around(s.withSets(s.listElements))},
		{"POST", "/v1/sets/{name}/elements", writer, nil, s.withSets(s.addElements)},
		{"DELETE", "/v1/sets/{name}/elements", writer, []string{"address"}, s.withSets(s.removeElements)},
		{"DELETE", "/v1/sets/{name}/elements/{address}", writer, nil, s.withSets(s.removeElements)},

		{"GET", "/v1/flows", reader, with(filter, "after", "limit"), s.scanning.around(s.listFlows)},
		{"DELETE", "/v1/flows", writer, with(filter, "all", "dry_run"), s.scanning.around(s.deleteFlows)},
		{"GET", "/v1/flows/top", reader, with(filter, "by", "group", "limit"), s.scanning.around(s.topFlows)},
		{"DELETE", "/v1/flows/{id}", writer, nil, s.deleteFlow},

		{"GET", "/v1/top", reader, []string{"by", "verdict", "sort", "limit", "ipv4_prefix", "ipv6_prefix"}, s.scanning.around(s.withTraffic(s.topTalkers))},
		// A try and a suggestion can be made to tell what packets hold, as a capture does.
		{"POST", "/v1/ruleset/try", writer, []string{"duration"}, s.withTraffic(s.tryRuleset)},
		{"POST", "/v1/suggest", writer, []string{"duration"}, s.withTraffic(s.suggest)},
		{"POST", "/v1/suggest/apply", writer, []string{"for", "dry_run"}, s.compiling.around(s.applySuggestion)},
		{"GET", "/v1/suggest/baseline", reader, nil, s.withTraffic(s.getBaseline)},
		{"DELETE", "/v1/suggest/baseline", writer, nil, s.withTraffic(s.forgetBaseline)},

		{"POST", "/v1/explain", reader, nil, s.explain},
		// Packets hold other people's data, which the read-only token must not see.
		{"GET", "/v1/capture", writer, []string{"class", "app", "verdict", "rule", "address", "count", "duration", "snaplen"}, s.capture},

		{"GET", "/v1/fleet", reader, nil, s.getFleet},
		{"DELETE", "/v1/fleet/nodes/{name}", writer, nil, s.forgetNode},
	}
}

func (s *Server) router() *mux.Router {
	router := mux.NewRouter().SkipClean(true)
	routes := s.routes()
	for _, r := range routes {
		methods := []string{r.method}
		if r.method == "GET" && r.needs != writer {
			methods = append(methods, "HEAD")
		}
		// A prefix has a slash in it.
		router.Handle(strings.Replace(r.path, "{address}", "{address:.+}", 1), s.serve(r)).Methods(methods...)
	}
	unmatched := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		needs := anyone
		if r.URL.Path == "/v1" || strings.HasPrefix(r.URL.Path, "/v1/") {
			needs = reader
		}
		s.serve(route{needs: needs, handle: func(c *call) error { return noRoute(router, c) }}).ServeHTTP(w, r)
	})
	router.NotFoundHandler, router.MethodNotAllowedHandler = unmatched, unmatched
	return router
}

func noRoute(router *mux.Router, c *call) error {
	var allowed []string
	for _, method := range []string{"GET", "PUT", "POST", "DELETE"} {
		probe, match := *c.r, mux.RouteMatch{}
		probe.Method = method
		if router.Match(&probe, &match) && match.MatchErr == nil {
			allowed = append(allowed, method)
		}
	}
	if allowed == nil {
		return fail(http.StatusNotFound, "not_found", "there is no route %.100q: /openapi.json lists them", c.r.URL.Path)
	}
	c.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return fail(http.StatusMethodNotAllowed, "method_not_allowed", "%.100q takes %s", c.r.URL.Path, strings.Join(allowed, " or "))
}

func (s *Server) serve(rt route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := &call{w: w, r: r, ctx: r.Context()}
		err := s.authenticate(c, rt.needs)
		// Probes and browsers add parameters of their own to the open routes.
		if err == nil && rt.needs != anyone && rt.path != "" {
			err = c.parseQuery(rt.params)
		}
		if err == nil {
			err = s.authorize(c, rt.needs)
		}
		if err == nil {
			err = rt.handle(c)
		}
		if err != nil {
			c.replyError(err)
		}
	})
}
