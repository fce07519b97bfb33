package lcore

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// mapping is a readable part of a file in this process's address space.
type mapping struct {
	start, size uintptr
	path        string
}

func (m mapping) call(number, argument uintptr) error {
	if _, _, errno := unix.Syscall(number, m.start, m.size, argument); errno != 0 {
		return errno
	}
	return nil
}

// programMappings returns those of the program and of its libraries, DPDK's drivers among them.
func programMappings() (all []mapping) {
	maps, _ := os.ReadFile("/proc/self/maps")
	hasCode := map[string]bool{}
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		var access string
		_, path, isFile := strings.Cut(line, " /")
		if _, err := fmt.Sscanf(line, "%x-%x %4s", &start, &end, &access); err == nil && isFile && access[0] == 'r' {
			all = append(all, mapping{start, end - start, path})
			hasCode[path] = hasCode[path] || strings.Contains(access, "x")
		}
	}
	return slices.DeleteFunc(all, func(m mapping) bool { return !hasCode[m.path] })
}

// lockProgram keeps the program's code and constants in memory. Otherwise an lcore waits for the disk when it
// first meets a rare kind of packet, and again whenever Linux has reclaimed a page. The heap is left unlocked,
// since Go could then give none of it back.
//
// If it may not lock them all, it only reads them in, and leaves the limit on locked memory to VFIO.
func lockProgram() (err error) {
	mappings := programMappings()
	for i := 0; err == nil && i < len(mappings); i++ {
		err = mappings[i].call(unix.SYS_MLOCK, 0)
	}
	for i := 0; err != nil && i < len(mappings); i++ {
		_ = mappings[i].call(unix.SYS_MUNLOCK, 0)
		_ = mappings[i].call(unix.SYS_MADVISE, unix.MADV_POPULATE_READ) // Linux 5.14 or later
	}
	return err
}
