//go:build !purego

package vector

const built = true
