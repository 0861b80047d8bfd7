package web

import (
	"bytes"
	"cmp"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/sdk/js"
	"example.com/keybridge/verifier/internal/settings"
)

//go:embed templates static
var files embed.FS

// A page is what a handler asks to have shown.
type page struct {
	// Template names a file in templates/, which defines "main".
	Template, Title string
	// Wide is for tables and charts.
	Wide bool
	// Devices loads the script that talks to keys, and lets it reach the bridge.
	Devices bool
	// PostsAway lets a form go to a partner, and be redirected on from there.
	PostsAway bool
	Status    int
	Data      any
}

// view is what a template sees.
type view struct {
	page
	Site, CSRF, Path string
	Virtual          bool
	Flash            flash
	// User is zero unless someone is signed in.
	User protocol.User
	AAL  protocol.AAL
}

var funcs = template.FuncMap{
	"when": func(t time.Time) string {
		if t.IsZero() {
			return "never"
		}
		return t.UTC().Format("2006-01-02 15:04 UTC")
	},
	"join": strings.Join,
	"span": settings.ShowDuration,
	// code gives the template of a code's form both the page and the method.
	"code": func(page view, method protocol.Method) any { return map[string]any{"Page": page, "Method": method} },
	// words turns a code such as credential_issued into words.
	"words": func(code any) string { return strings.ReplaceAll(template.HTMLEscaper(code), "_", " ") },
}

// parsePages pairs each template with the layout and with the *-parts.html files.
var parsePages = sync.OnceValues(func() (map[string]*template.Template, error) {
	names, err := fs.Glob(files, "templates/*.html")
	if err != nil {
		return nil, err
	}
	pages := map[string]*template.Template{}
	for _, name := range names {
		t, err := template.New("layout.html").Funcs(funcs).ParseFS(files, "templates/layout.html", "templates/*-parts.html", name)
		if err != nil {
			return nil, err
		}
		pages[strings.TrimSuffix(path.Base(name), ".html")] = t
	}
	return pages, nil
})

func (v *visit) render(p page) error {
	var body bytes.Buffer
	err := v.site.pages[p.Template].Execute(&body, view{
		page: p, Site: v.site.Name, CSRF: v.csrf(), Path: v.r.URL.Path, Virtual: v.site.AllowVirtual, Flash: v.takeFlash(), User: v.user, AAL: v.session.AAL,
	})
	if err != nil {
		return err
	}
	if p.Devices {
		v.w.Header().Set("Content-Security-Policy", contentPolicy+" http://127.0.0.1:*")
	}
	if p.PostsAway {
		v.w.Header().Set("Content-Security-Policy", strings.Replace(contentPolicy, ownForms, "", 1))
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(cmp.Or(p.Status, http.StatusOK))
	_, _ = body.WriteTo(v.w) // fails only when the browser has gone
	return nil
}

// Windows' registry can give these other types, and nosniff then blocks them.
var mediaTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func serveStatic(v *visit) error { return serveFile(v, files, "static/"+v.r.PathValue("file")) }
func serveSDK(v *visit) error    { return serveFile(v, js.Module(), v.r.PathValue("file")) }

func serveFile(v *visit, from fs.FS, name string) error {
	data, err := fs.ReadFile(from, name)
	if err != nil {
		return refusal(protocol.CodeNotFound, "There is no such file.", "Reload the page.")
	}
	v.send(mediaTypes[path.Ext(name)], data)
	return nil
}
