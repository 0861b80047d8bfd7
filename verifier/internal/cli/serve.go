package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/server"
)

func (p *program) serveCommand() *cobra.Command {
	var invitation string
	config := server.Config{
		Setup: func(link string) {
			invitation = "To become the first administrator, open this one-time link within an hour:\n" + link + "\n"
		},
		// One write, since a launcher may close the pipe after the first line.
		Ready: func(url string) { fmt.Printf("listening on %s\n%s", url, invitation) },
	}
	cmd := &cobra.Command{
		Use: "serve", Short: "Serve the API", Args: cobra.NoArgs,
		Example: "  keybridge-verifier serve --data ./data --origin https://app.example.com",
	}
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		config.Data, config.Log = p.data, serverLog(cmd, os.Stderr)
		return server.Serve(ctx, config, server.SystemClock)
	})
	serveFlags(cmd, &config)
	return cmd
}

// logFormat is the value of --log-format.
type logFormat string

func (f *logFormat) String() string { return string(*f) }
func (*logFormat) Type() string     { return "string" }

func (f *logFormat) Set(text string) error {
	if *f = logFormat(text); text != "text" && text != "json" {
		return errors.New("give text or json")
	}
	return nil
}

func serverLog(cmd *cobra.Command, to io.Writer) *slog.Logger {
	log := slog.New(slog.NewTextHandler(to, nil))
	if cmd.Flag("log-format").Value.String() == "json" {
		log = slog.New(slog.NewJSONHandler(to, nil))
	}
	monitor.SetDefault(log)
	return log
}

func serveFlags(cmd *cobra.Command, config *server.Config) {
	flags := cmd.Flags()
	flags.StringVar(&config.Listen, "listen", "127.0.0.1:8420", "`HOST:PORT` to listen on; port 0 picks a free one")
	flags.StringArrayVar(&config.Origins, "origin", nil, "`URL` of a site where people sign in (required, may repeat)")
	flags.StringVar(&config.RPID, "rp-id", "", "`DOMAIN` that credentials belong to (default the first origin's host)")
	flags.StringVar(&config.Issuer, "issuer", "", "`URL` that result tokens name as their issuer (default the first origin)")
	flags.StringVar(&config.Name, "name", "", "`NAME` that people see when they pair a bridge (default the RP ID)")
	flags.StringVar(&config.TLSCert, "tls-cert", "", "PEM certificate chain `FILE`, read again when it changes")
	flags.StringVar(&config.TLSKey, "tls-key", "", "PEM private key `FILE`")
	flags.BoolVar(&config.AllowVirtual, "allow-virtual", false, "let the pages use a bridge with simulated devices; for trials only")
	flags.StringSliceVar(&config.TrustedProxies, "trusted-proxy", nil, "IP `ADDRESS` or range of a proxy that does TLS (may repeat)")
	flags.StringVar(&config.MetricsListen, "metrics-listen", "", "`HOST:PORT` that serves Prometheus metrics, to anyone who reaches it")
	flags.Var(new(logFormat("text")), "log-format", "`FORMAT` of the log: text or json")
	flags.DurationVar(&config.Drain, "drain", 0, "`TIME` to go on serving after a stop signal, while /readyz says no")
	flags.IntVar(&config.RateLimit, "rate-limit", limit.DefaultRate, "`N` requests a second from one address, without an API key")
	flags.StringSliceVar(&config.UnlimitedAddresses, "unlimited-address", nil, "IP `ADDRESS` or range that has no limits of its own (may repeat)")
	flags.IntVar(&config.MaxOpenCeremonies, "max-open-ceremonies", limit.DefaultCeremonies, "`N` ceremonies that one client may have begun and not finished")
}
