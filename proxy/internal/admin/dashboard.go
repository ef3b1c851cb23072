package admin

import (
	"embed"
	"io/fs"
	"net/http"

	"github.com/go-chi/chi/v5"
)

//go:embed dashboard
var dashboardFiles embed.FS

// mountDashboard serves the page and its files. They hold no data, so they need no token.
func mountDashboard(router chi.Router) {
	serve := func(name string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, dashboardFiles, name) }
	}
	router.Get("/", serve("dashboard/index.html"))
	_ = fs.WalkDir(dashboardFiles, ".", func(name string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && entry.Name() != "index.html" {
			router.Get("/"+name, serve(name))
		}
		return nil
	})
}
