package cli

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/server"
)

const lettersShown = 1000

func (p *program) webhookCommand() *cobra.Command {
	set := &cobra.Command{
		Use: "set CLIENT URL", Short: "Send a client's session events to URL, and print a new secret; it is shown only once", Args: cobra.ExactArgs(2),
		RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			return printSigningSecret(s.Outbox.SetWebhook(ctx, args[0], args[1]))
		}),
	}
	list := &cobra.Command{Use: "list", Short: "List the webhooks, without their paths and secrets", Args: cobra.NoArgs, RunE: p.onData(listWebhooks)}
	remove := &cobra.Command{
		Use: "remove CLIENT", Short: "Stop a client's webhooks, and give up those that wait", Args: cobra.ExactArgs(1),
		RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			return s.Outbox.RemoveWebhook(ctx, args[0])
		}),
	}
	var renew bool
	sms := &cobra.Command{
		Use: "sms-secret", Short: "Print the secret that signs requests to sms.webhook", Args: cobra.NoArgs,
		RunE: p.onData(func(ctx context.Context, s *server.Services, _ []string) error {
			return printSigningSecret(s.Outbox.SMSSecret(ctx, renew))
		}),
	}
	sms.Flags().BoolVar(&renew, "new", false, "replace the secret; the old one stops at once")
	return group("webhook", "Look after the webhooks to client applications", set, list, remove, sms)
}

func printSigningSecret(secret string, err error) error {
	if err == nil {
		_, err = fmt.Println(secret)
	}
	return err
}

func listWebhooks(ctx context.Context, s *server.Services, _ []string) error {
	hooks, err := s.Outbox.Webhooks(ctx)
	if err != nil {
		return err
	}
	rows := [][]string{{"CLIENT", "SERVER"}}
	for _, hook := range hooks {
		rows = append(rows, []string{hook.Client, hook.Origin})
	}
	return printTable(rows)
}

func (p *program) outboxCommand() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List the messages that wait, without their content", Args: cobra.NoArgs, RunE: p.onData(listLetters)}
	return group("outbox", "See the mail, text messages and webhooks that are not delivered yet", list)
}

func listLetters(ctx context.Context, s *server.Services, _ []string) error {
	letters, err := s.Store.Letters(ctx, lettersShown)
	if err != nil {
		return err
	}
	hooks, err := s.Store.Webhooks(ctx)
	if err != nil {
		return err
	}
	names := map[string]string{"": "-"}
	for _, hook := range hooks {
		names[hook.Client.ID] = hook.Client.Name
	}
	partners, err := s.Store.Partners(ctx)
	if err != nil {
		return err
	}
	for _, p := range partners {
		names[p.ID] = p.Name
	}
	rows := [][]string{{"ID", "CHANNEL", "CLIENT", "AGE", "TRIES", "LAST ERROR"}}
	for _, l := range letters {
		age := s.Outbox.Now().Sub(l.CreatedAt).Round(time.Second)
		rows = append(rows, []string{l.ID, l.Channel, names[l.ClientID], age.String(), strconv.Itoa(l.Attempts), l.LastError})
	}
	if len(letters) == lettersShown {
		fmt.Fprintln(os.Stderr, "These are the oldest", lettersShown, "messages.")
	}
	return printTable(rows)
}
