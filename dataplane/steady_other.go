package dataplane

func passSteady(s *fastPath, frames []Frame, i int) int { return passSteadyPortable(s, frames, i) }
