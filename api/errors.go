package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"syscall"

	"classifier/dataplane"
	"classifier/internal/control/refusal"
	"classifier/ruleset"
)

// ErrorReply is the body of every reply that is not a success.
type ErrorReply struct {
	Error *Error `json:"error"`
}

// Error is why a request failed. Code is for programs and Message for people.
type Error struct {
	Status   int       `json:"status"`
	Code     string    `json:"code"`
	Message  string    `json:"message"`
	Problems []Problem `json:"problems,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Problem is an error or a warning at a place in a ruleset. Line and Column
// count from 1, and are 0 for one that has no place.
type Problem struct {
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Message string `json:"message"`
}

func problemsOf(found ruleset.Problems) []Problem {
	problems := make([]Problem, len(found))
	for i, p := range found {
		problems[i] = Problem{p.Line, p.Column, p.Message}
	}
	return problems
}

func fail(status int, code, format string, args ...any) *Error {
	return &Error{Status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) *Error {
	return fail(http.StatusBadRequest, "bad_request", format, args...)
}

var refusals = [...]Error{
	refusal.Invalid:     {Status: http.StatusBadRequest, Code: "invalid_ruleset"},
	refusal.Stale:       {Status: http.StatusPreconditionFailed, Code: "stale"},
	refusal.Conflict:    {Status: http.StatusConflict, Code: "conflict"},
	refusal.Unknown:     {Status: http.StatusNotFound, Code: "not_found"},
	refusal.Unstored:    {Status: http.StatusInternalServerError, Code: "not_stored"},
	refusal.Unavailable: {Status: http.StatusServiceUnavailable, Code: "unavailable"},
	refusal.TooLarge:    {Status: http.StatusRequestEntityTooLarge, Code: "too_large"},
}

func errorOf(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		e := refusals[refused.Kind]
		e.Message = err.Error()
		if problems, ok := errors.AsType[ruleset.Problems](err); ok {
			e.Problems = problemsOf(problems)
		}
		if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
			e.Status = http.StatusInsufficientStorage
		}
		return &e
	}
	switch {
	case errors.Is(err, dataplane.ErrFlowID):
		return badRequest("%v", err)
	case errors.Is(err, dataplane.ErrCaptureBusy):
		return fail(http.StatusConflict, "conflict", "%v", err)
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return fail(http.StatusServiceUnavailable, "unavailable", "the appliance is stopping, or an lcore does not answer")
	}
	return fail(http.StatusInternalServerError, "internal", "%v", err)
}

func (c *call) replyError(err error) {
	e := errorOf(err)
	body, _ := json.Marshal(ErrorReply{e}) // strings and numbers always encode
	_ = c.send(e.Status, jsonType, append(EscapeUnprintable(body), '\n'))
}
