//go:build cgo

package nowait

import _ "runtime/cgo" // for threads with stacks of the usual size
