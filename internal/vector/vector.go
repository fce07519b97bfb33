// Package vector says whether the engine's assembly can run on this processor.
//
// The assembly needs AVX2 and BMI2, which every server has had since 2013 (Intel) and 2017 (AMD).
// It is written by dataplane/internal/generate. Each routine has a portable twin in Go, which
// other processors use, and which `-tags purego` builds with alone.
package vector

import "golang.org/x/sys/cpu"

// Enabled is whether to use the assembly. Only tests change it.
var Enabled = built && cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

// Width is the number of frames in a vector.
const Width = 8

// First returns a mask with a bit for each of the first n frames, of which there are 1 to 64.
func First(n int) uint64 { return ^uint64(0) >> (uint(64-n) % 64) }
