package api

import (
	_ "embed"
	"encoding"
	"reflect"
	"strings"
	"sync"
	"time"

	"gopkg.in/yaml.v3"
)

//go:embed openapi.yaml
var openAPIPaths []byte

type object = map[string]any

// openAPI joins the written paths to schemas made from the types that are sent,
// so that the two cannot differ.
var openAPI = sync.OnceValues(func() (object, error) {
	var document object
	if err := yaml.Unmarshal(openAPIPaths, &document); err != nil {
		return nil, err
	}
	named := schemas{}
	for _, v := range []any{ErrorReply{}, Status{}, RuleList{}, Change{}, History{}, FlowPage{}, Top{}, Deleted{}, Question{}, Answer{}, FleetView{},
		SetList{}, SetPage{}, SetTest{}, SetEdit{}, SetChange{}, Talkers{}, Tried{}, Baseline{}, Suggestion{}, SuggestedRules{}} {
		named.of(reflect.TypeOf(v))
	}
	document["components"].(object)["schemas"] = object(named)
	return document, nil
})

func serveOpenAPI(c *call) error {
	document, err := openAPI()
	if err != nil {
		return err
	}
	return c.reply(document)
}

// schemas holds the schema of each struct, by name.
type schemas object

func (s schemas) of(t reflect.Type) object {
	switch {
	case t.Kind() == reflect.Pointer:
		return s.of(t.Elem())
	case t == reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return object{"type": "string"}
	}
	switch t.Kind() {
	case reflect.String:
		return object{"type": "string"}
	case reflect.Bool:
		return object{"type": "boolean"}
	case reflect.Float64:
		return object{"type": "number"}
	case reflect.Interface:
		return object{}
	case reflect.Slice:
		return object{"type": "array", "items": s.of(t.Elem())}
	case reflect.Map:
		return object{"type": "object", "additionalProperties": s.of(t.Elem())}
	case reflect.Struct:
		s[t.Name()] = s.ofStruct(t)
		return object{"$ref": "#/components/schemas/" + t.Name()}
	}
	return object{"type": "integer", "format": "int64"}
}

func (s schemas) ofStruct(t reflect.Type) object {
	properties, required := object{}, []string(nil)
	for _, field := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		properties[name] = s.of(field.Type)
		if options == "" {
			required = append(required, name)
		}
	}
	schema := object{"type": "object", "properties": properties}
	if required != nil {
		schema["required"] = required
	}
	return schema
}
