package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/signing"
)

func (p *program) keysCommand() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List every generation of the signing keys with its fingerprint", Args: cobra.NoArgs, RunE: p.onData(listSigningKeys)}
	rotate := &cobra.Command{
		Use: "rotate [PURPOSE]", Short: "Replace the identity key, the token key, or by default both; pairings keep working",
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs), RunE: p.onData(rotateKeys),
	}
	for _, purpose := range signing.Purposes {
		rotate.ValidArgs = append(rotate.ValidArgs, string(purpose))
	}
	rotate.AddCommand(p.federationKeyCommand())
	rotate.AddCommand(p.storageKeyCommands()...)
	return group("keys", "Look after the verifier's keys", list, p.newBackupKeyCommand(), rotate)
}

func listSigningKeys(ctx context.Context, s *server.Services, _ []string) error {
	rows := [][]string{{"PURPOSE", "GENERATION", "FINGERPRINT", "CREATED", "STATE"}}
	for _, purpose := range signing.Purposes {
		set, err := s.Keys.Read(ctx, purpose)
		if err != nil {
			return err
		}
		for _, g := range set.Generations {
			state := "active"
			if !g.RetiredAt.IsZero() {
				state = "retired " + g.RetiredAt.Format(time.RFC3339)
			}
			rows = append(rows, []string{string(purpose), fmt.Sprint(g.Number), string(g.Fingerprint), g.CreatedAt.Format(time.RFC3339), state})
		}
	}
	certified, err := s.Keys.CertifiedIfAny(ctx)
	for _, c := range certified {
		state := "retired"
		if signer := certified.Signer(s.Keys.Now()); c.Number == signer.Number {
			state = "active until " + c.Certificate.NotAfter.Format(time.DateOnly)
		} else if c.Number > signer.Number {
			state = "signs from " + c.SignsFrom.Format(time.RFC3339)
		}
		rows = append(rows, []string{string(signing.Federation), fmt.Sprint(c.Number), c.ID, c.Certificate.NotBefore.Format(time.RFC3339), state})
	}
	return errors.Join(err, printTable(rows))
}

func (p *program) federationKeyCommand() *cobra.Command {
	var stolen bool
	cmd := &cobra.Command{
		Use: "federation", Short: "Publish a new key for OIDC and SAML, which signs after 30 days", Args: cobra.NoArgs,
		RunE: p.onData(func(ctx context.Context, s *server.Services, _ []string) error {
			notice := signing.Notice
			if stolen {
				notice = 0
			}
			next, err := s.Keys.RotateCertified(ctx, notice)
			if err == nil {
				fmt.Printf("federation key %d signs from %s. Have every SAML partner load the metadata again.\n", next.Number, next.SignsFrom.Format(time.RFC3339))
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&stolen, "withdraw", false, "sign with it at once and withdraw the old keys; SAML sign-ins fail until partners load the metadata")
	return cmd
}

func rotateKeys(ctx context.Context, s *server.Services, args []string) error {
	purposes := signing.Purposes
	if len(args) > 0 {
		purposes = []signing.Purpose{signing.Purpose(args[0])}
	}
	for _, purpose := range purposes {
		set, err := s.Keys.Rotate(ctx, purpose)
		if err != nil {
			return err
		}
		fmt.Printf("%s key %d: %s\n", purpose, set.Newest().Number, set.Newest().Fingerprint)
	}
	return nil
}
