package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/server"
)

func (p *program) partnersCommand() *cobra.Command {
	by := life.Operator.String()
	onPartner := func(use, short string, do func(context.Context, *server.Services, *partner.Partner, []string) error) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(len(strings.Fields(use)) - 1), RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			found, err := s.Partners.Named(ctx, args[0])
			if errors.Is(err, partner.ErrUnknown) {
				return errors.New("there is no such partner; `partners list` shows them")
			} else if err != nil {
				return err
			}
			return do(ctx, s, found, args[1:])
		})}
	}
	link := func(ctx context.Context, s *server.Services, found *partner.Partner, args []string) error {
		user, err := s.Users.ByUsername(ctx, args[0])
		if err != nil {
			return err
		}
		return s.Upstream.Link(ctx, found, user.ID, strings.Join(args[1:], ""))
	}
	var kind string
	add := &cobra.Command{
		Use: "add NAME", Short: "Add a partner, and print its secret if it has one; that is shown only once", Args: cobra.ExactArgs(1),
		Example: "  keybridge-verifier partners add wiki --data ./data --kind oidc --redirect-uri https://wiki.example.com/callback --level AAL2\n" +
			"  keybridge-verifier partners add payroll --data ./data --kind saml --metadata payroll.xml",
	}
	add.Flags().StringVar(&kind, "kind", "", "oidc or saml for an application, upstream for a provider, directory for SCIM (required)")
	add.MarkFlagsOneRequired("kind")
	add.RunE = p.onData(func(ctx context.Context, s *server.Services, args []string) error {
		return savePartner(ctx, s, partner.New(args[0], partner.Kind(kind)), add.Flags())
	})
	var set *cobra.Command
	set = onPartner("set NAME", "Change the fields that flags name, and fetch linked metadata again; an empty value clears a field",
		func(ctx context.Context, s *server.Services, found *partner.Partner, _ []string) error {
			return savePartner(ctx, s, found, set.Flags())
		})
	partnerFlags(add.Flags())
	partnerFlags(set.Flags())
	return group("partners", "Look after the applications, providers and directories that the verifier federates with", add, set,
		&cobra.Command{Use: "list", Short: "List the partners, and any warnings", Args: cobra.NoArgs, RunE: p.onData(listPartners)},
		onPartner("show NAME", "Show a partner, without its secrets", showPartner),
		onPartner("secret NAME", "Print a new secret; the old one stops at once", func(ctx context.Context, s *server.Services, found *partner.Partner, _ []string) error {
			return printSigningSecret(s.Partners.RenewSecret(ctx, by, found))
		}),
		onPartner("remove NAME", "Make a partner inactive; it is purged after six months", func(ctx context.Context, s *server.Services, found *partner.Partner, _ []string) error {
			return s.Partners.Remove(ctx, by, found)
		}),
		onPartner("restore NAME", "Make a removed partner active again", func(ctx context.Context, s *server.Services, found *partner.Partner, _ []string) error {
			return s.Partners.Restore(ctx, by, found)
		}),
		onPartner("link NAME USERNAME SUBJECT", "Let an upstream provider's subject sign in as a user", link),
		onPartner("unlink NAME USERNAME", "End that", link))
}

func partnerFlags(flags *pflag.FlagSet) {
	for _, f := range partner.Fields {
		switch f.Form {
		case partner.Flag:
			flags.Bool(f.Name, false, f.Help)
		case partner.Many:
			flags.StringArray(f.Name, nil, f.Help+" (may repeat)")
		case partner.File:
			flags.String(f.Name, "", "`FILE` with "+f.Help)
		case partner.Secret:
			flags.String(f.Name, "", f.Help+"; - reads it from standard input")
		default:
			flags.String(f.Name, "", f.Help)
		}
	}
}

func savePartner(ctx context.Context, s *server.Services, p *partner.Partner, flags *pflag.FlagSet) error {
	input := &lineInput{from: os.Stdin, typed: term.IsTerminal(int(os.Stdin.Fd()))}
	for _, f := range partner.Fields {
		if !flags.Changed(f.Name) {
			continue
		}
		values, err := flagValues(f, flags.Lookup(f.Name).Value, input)
		if err == nil {
			err = f.Set(p, values...)
		}
		if err != nil {
			return err
		}
	}
	if flags.Changed("metadata") && !flags.Changed("metadata-url") {
		p.MetadataURL = ""
	}
	secret, err := s.Partners.Save(ctx, life.Operator.String(), p)
	if err != nil || secret == "" {
		return err
	}
	return printSigningSecret(secret, nil)
}

func flagValues(f partner.Field, value pflag.Value, input *lineInput) ([]string, error) {
	switch text := value.String(); {
	case f.Form == partner.Many:
		return value.(pflag.SliceValue).GetSlice(), nil
	case f.Form == partner.File && text != "":
		content, err := readText(text)
		return []string{string(content)}, err
	case f.Form == partner.Secret && text == "-":
		line, err := input.next()
		if err == nil && line == "" {
			err = wrongCall("Standard input held no value.", "Give one line for --"+f.Name+".")
		}
		return []string{line}, err
	default:
		return []string{text}, nil
	}
}

func stateOf(p *partner.Partner) string {
	if p.Active() {
		return "active"
	}
	return "removed; purged on " + p.PurgedAt().Format(time.DateOnly)
}

func listPartners(ctx context.Context, s *server.Services, _ []string) error {
	all, err := s.Partners.All(ctx, s.Store)
	if err != nil {
		return err
	}
	rows := [][]string{{"NAME", "KIND", "ORGANISATION", "STATE"}}
	for _, p := range all {
		rows = append(rows, []string{p.Name, string(p.Kind), p.Organisation, stateOf(p)})
	}
	health, err := s.Federation.Examine(ctx)
	for _, warning := range health.Warnings {
		fmt.Fprintln(os.Stderr, "Warning:", warning)
	}
	return errors.Join(err, printTable(rows))
}

func showPartner(ctx context.Context, s *server.Services, p *partner.Partner, _ []string) (err error) {
	if s.Federation.Origin, err = s.Store.Origin(ctx); err == nil && s.Federation.Origin == "" {
		s.Federation.Origin = "ORIGIN" // not known until the first start
	} else if err != nil {
		return err
	}
	rows := append([][]string{{"Name", p.Name}, {"Kind", string(p.Kind)}, {"State", stateOf(p)}}, s.Federation.Setup(p)...)
	for _, f := range partner.FieldsOf(p.Kind) {
		for _, value := range f.Values(p) {
			if f.Form == partner.File {
				value = fmt.Sprintf("(%d bytes)", len(value))
			}
			rows = append(rows, []string{f.Name, value})
		}
	}
	for _, c := range p.Certificates() {
		rows = append(rows, []string{"Certificate", c.Subject.String() + ", until " + c.NotAfter.Format(time.DateOnly)})
	}
	return printTable(rows)
}
