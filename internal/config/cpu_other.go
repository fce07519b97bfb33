//go:build !linux

package config

import "runtime"

func lastCPU() int { return runtime.NumCPU() - 1 }
