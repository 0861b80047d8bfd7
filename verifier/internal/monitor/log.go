package monitor

import (
	"context"
	"log/slog"
	"runtime"
	"strings"
)

// WithRequestIDs returns a logger that adds the ID of the request in each call's context.
func WithRequestIDs(log *slog.Logger) *slog.Logger { return slog.New(identified{log.Handler()}) }

type identified struct{ slog.Handler }

func (h identified) Handle(ctx context.Context, r slog.Record) error {
	if id := requestOf(ctx).id; id != "" {
		r.AddAttrs(slog.String("request", id))
	}
	return h.Handler.Handle(ctx, r)
}

func (h identified) WithAttrs(attrs []slog.Attr) slog.Handler {
	return identified{h.Handler.WithAttrs(attrs)}
}

// SetDefault sends our own calls of the default logger to log, and drops those of libraries, which quote what callers sent.
func SetDefault(log *slog.Logger) { slog.SetDefault(slog.New(onlyOurs{log.Handler()})) }

type onlyOurs struct{ slog.Handler }

func (h onlyOurs) Handle(ctx context.Context, r slog.Record) error {
	if from, _ := runtime.CallersFrames([]uintptr{r.PC}).Next(); !strings.Contains(from.Function, "/keybridge/") {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h onlyOurs) WithAttrs(attrs []slog.Attr) slog.Handler {
	return onlyOurs{h.Handler.WithAttrs(attrs)}
}

func (h onlyOurs) WithGroup(name string) slog.Handler { return onlyOurs{h.Handler.WithGroup(name)} }
