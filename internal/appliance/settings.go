package appliance

import (
	"log/slog"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"classifier/internal/config"
	"classifier/internal/text"
	"classifier/internal/yamldoc"
)

// settings is the configuration file as it was at the start. Only a restart
// applies an edit to it, so a reload must say when there is one.
//
// It compares what is written and not the checked configuration, because some
// defaults, such as the lcores, depend on the state of the process.
type settings struct {
	file   string
	values map[string]any // nil if the configuration did not come from a plain file
}

func readSettings(file string) settings {
	s := settings{file: file}
	if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() {
		if source, err := yamldoc.ReadFile(file); err == nil && yaml.Unmarshal(source, &s.values) != nil {
			s.values = nil
		}
	}
	return s
}

func (s settings) warnIfEdited(log *slog.Logger) {
	if s.values == nil {
		return
	}
	if _, err := config.Load(s.file); err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		log.Warn("the configuration file is no longer valid: the appliance keeps its settings, but the next start would fail", "error", text.Safe(first))
		return
	}
	now := readSettings(s.file).values
	all := maps.Clone(s.values)
	maps.Copy(all, now)
	edited := slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(key string) bool {
		was, had := s.values[key]
		is, has := now[key]
		return had == has && reflect.DeepEqual(was, is)
	})
	if len(edited) > 0 {
		log.Warn("the configuration file has been edited, and a reload does not apply that: restart the appliance",
			"file", s.file, "keys", strings.Join(edited, ", "))
	}
}
