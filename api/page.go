package api

import (
	"cmp"
	"embed"
	"net/http"
	"path"

	"github.com/gorilla/mux"
)

//go:embed page/*.html page/*.css page/*.js page/*.svg
var pageFiles embed.FS

// pageTypes is used rather than the host's MIME table, which may be wrong.
var pageTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

func servePage(c *call) error {
	name := cmp.Or(mux.Vars(c.r)["file"], "index.html")
	body, err := pageFiles.ReadFile("page/" + name)
	if err != nil {
		return fail(http.StatusNotFound, "not_found", "the page has no file %.100q", name)
	}
	return c.send(http.StatusOK, pageTypes[path.Ext(name)], body)
}
