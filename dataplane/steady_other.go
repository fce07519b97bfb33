//go:build !amd64 || purego

package dataplane

// Nothing calls these, since vector.Enabled is false.

func findSteady(s *fastPath, n int) (steady, butForKind uint64) { panic("no assembly") }

func passFound(s *fastPath, frames *Frame, i, end int) int { panic("no assembly") }

func findRule(s *fastPath, n int, rule uint16) uint64 { panic("no assembly") }

func findLengths(s *fastPath, n int, low, width uint32) uint64 { panic("no assembly") }

func copyAddresses(s *fastPath, list *[MaxBurst][2]uint64, n int, end uint32) { panic("no assembly") }
