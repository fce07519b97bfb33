package appliance

import (
	"context"
	"log/slog"
	"net/url"
	"sync"

	"classifier/api"
	"classifier/internal/config"
	"classifier/internal/control/fleet"
	"classifier/internal/control/rollout"
	"classifier/internal/control/sets"
	"classifier/internal/control/state"
	"classifier/internal/control/traffic"
	"classifier/ruleset"
)

// control is all of an appliance that is not on the packet path: the state
// folder, the changes of ruleset, the sets, the API and the fleet.
type control struct {
	log      *slog.Logger
	settings settings
	folder   *state.Folder
	rulesets *rollout.Controller
	sets     *sets.Store
	member   *fleet.Member // nil without etcd
	traffic  *traffic.Monitor
	listener *listener // nil without an API

	mu      sync.Mutex
	server  *api.Server
	serving sync.WaitGroup
	closed  bool
}

// openControl does all that can fail, so that it fails before DPDK starts: it locks
// the state folder, picks the starting ruleset, restores the sets, reads or makes the tokens and
// binds the listener. It does not wait for etcd.
func openControl(cfg *config.Config, log *slog.Logger) (_ *control, err error) {
	c := &control{log: log, settings: readSettings(cfg.File), traffic: traffic.New(cfg)}
	if c.folder, err = state.Open(cfg.StateDir); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	var shared interface {
		rollout.Fleet
		sets.Fleet
	}
	if cfg.Etcd != nil {
		if c.member, err = fleet.New(cfg.Etcd, log); err != nil {
			return nil, err
		}
		shared = c.member
	}
	if c.rulesets, err = rollout.Open(cfg.Ruleset, c.folder, shared, log); err != nil {
		return nil, err
	}
	if c.sets, err = sets.Open(sets.Options{StateDir: cfg.StateDir, Rules: c.Rules, Fleet: shared, Log: log}); err != nil {
		return nil, err
	}
	if cfg.API != nil {
		if c.listener, err = listen(cfg, c.folder); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Rules returns the ruleset in force: before Start, the one to start with.
func (c *control) Rules() *ruleset.Set { return c.rulesets.Running().Rules }

// Start serves the API and follows the fleet. The appliance must be running
// Rules already.
func (c *control) Start(appliance api.Appliance) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rulesets.Start(appliance)
	c.sets.Start()
	options := api.Options{Appliance: appliance, Rulesets: c.rulesets, Sets: c.sets, Log: c.log}
	if source, ok := appliance.(traffic.Source); ok {
		c.traffic.Start(source)
		options.Traffic = c.traffic
	}
	if c.member != nil {
		c.member.Start()
		options.Fleet = c.member
	}
	if l := c.listener; l != nil {
		options.Tokens = l.tokens
		c.server = api.New(options)
		c.serving.Go(func() { c.server.Serve(l.socket, l.tlsConfig()) })
		l.announce(c.log)
	}
}

// Reload reads the ruleset file, the tokens and the certificate again. What is
// bad is logged, and what it would replace stays. So is an edit to the
// configuration, which needs a restart.
func (c *control) Reload() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.settings.warnIfEdited(c.log)
	if c.server != nil {
		if err := c.listener.load(); err != nil {
			c.log.Error("the API keeps its old tokens and certificate", "error", err)
		}
		c.server.SetTokens(c.listener.tokens)
	}
	outcome, err := c.rulesets.Reload(context.Background(), rollout.Request{Actor: "SIGHUP"})
	if err == nil && !outcome.Changed {
		c.log.Info("reloaded: the ruleset file has nothing new")
	}
}

// URL is where the API listens, or "".
func (c *control) URL() string {
	if c.listener == nil {
		return ""
	}
	return c.listener.url
}

// PageURL opens the page signed in, or is "". The token is in the fragment,
// which a browser does not send.
func (c *control) PageURL() string {
	if c.listener == nil {
		return ""
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.listener.url + "/#token=" + url.QueryEscape(c.listener.tokens.Full)
}

// Close stops serving, stores the last bans and unlocks the state folder. A
// second call does nothing.
func (c *control) Close() {
	c.StopServing()
	if c.sets != nil {
		c.sets.Close()
	}
	c.folder.Close()
}

// StopServing is the first half of Close: the appliance gets no more requests,
// but the state folder stays locked, for the flows to be saved in it.
func (c *control) StopServing() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	c.closed = true
	if c.server != nil {
		c.server.Close()
		c.serving.Wait()
	}
	if c.listener != nil {
		_ = c.listener.socket.Close() // the server has, if it ever started
	}
	c.traffic.Close()
	if c.rulesets != nil {
		c.rulesets.Close()
	}
	if c.member != nil {
		c.member.Close()
	}
}
