//go:build !amd64 || purego

package dataplane

func parse(s *lanes, frames []Frame) { parsePortable(s, frames) }

func passSteady(s *lanes, frames []Frame, i int) int { return passSteadyPortable(s, frames, i) }
