package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/trust"
)

// policySwitches are the policy's yes-or-no flags.
var policySwitches = []struct {
	name, usage string
	field       func(*trust.Policy) *bool
}{
	{"require-hardware", "refuse keys without a trusted attestation, and keys that can be synced", func(p *trust.Policy) *bool { return &p.RequireHardware }},
	{"require-verification", "refuse a sign-in without a PIN or fingerprint", func(p *trust.Policy) *bool { return &p.RequireVerification }},
	{"refuse-synced", "refuse passkeys that can be synced", func(p *trust.Policy) *bool { return &p.RefuseSynced }},
	{"refuse-tpm-sha1", "refuse SHA-1 in TPM attestation, and with it Windows Hello", func(p *trust.Policy) *bool { return &p.RefuseTPMSHA1 }},
	{"allow-unknown-revocation", "let a card in, at AAL2, when its revocation status cannot be learnt", func(p *trust.Policy) *bool { return &p.AllowUnknownRevocation }},
}

// policyLists are its lists of models.
var policyLists = []struct {
	name, usage string
	field       func(*trust.Policy) *[]string
}{
	{"allow-aaguid", "accept only attested keys with these `AAGUIDs`", func(p *trust.Policy) *[]string { return &p.AllowAAGUIDs }},
	{"deny-aaguid", "refuse keys with these `AAGUIDs`", func(p *trust.Policy) *[]string { return &p.DenyAAGUIDs }},
}

func (p *program) trustPolicyCommand() *cobra.Command {
	var given trust.Policy
	cmd := &cobra.Command{
		Use: "policy", Short: "Show the device policy, after changing the parts that flags name", Args: cobra.NoArgs,
		Example: "  keybridge-verifier trust policy --data ./data --require-hardware --refuse-synced=false --deny-aaguid=",
	}
	for _, s := range policySwitches {
		cmd.Flags().BoolVar(s.field(&given), s.name, false, s.usage)
	}
	for _, l := range policyLists {
		cmd.Flags().StringSliceVar(l.field(&given), l.name, nil, l.usage+", in place of the present list")
	}
	cmd.RunE = p.onData(func(ctx context.Context, s *server.Services, _ []string) error {
		if err := changePolicy(ctx, s.Trust, &given, cmd.Flags().Changed); err != nil {
			return err
		}
		current, err := s.Trust.Current(ctx)
		if err != nil {
			return err
		}
		var rows [][]string
		for _, s := range policySwitches {
			rows = append(rows, []string{s.name, strconv.FormatBool(*s.field(&current.Policy))})
		}
		for _, l := range policyLists {
			rows = append(rows, []string{l.name, cmp.Or(strings.Join(*l.field(&current.Policy), ","), "not set")})
		}
		return printTable(rows)
	})
	return cmd
}

func changePolicy(ctx context.Context, store *trust.Service, given *trust.Policy, named func(flag string) bool) error {
	var edits []func(*trust.Policy)
	for _, s := range policySwitches {
		if named(s.name) {
			edits = append(edits, func(p *trust.Policy) { *s.field(p) = *s.field(given) })
		}
	}
	for _, l := range policyLists {
		list := *l.field(given)
		for i, text := range list {
			aaguid, err := uuid.Parse(strings.TrimSpace(text))
			if err != nil {
				return wrongCall(fmt.Sprintf("%q is not an AAGUID.", text), "Write it like 2fc0579f-8113-47ea-b116-bb5a8db9202a; `inspect` shows a key's.")
			}
			list[i] = aaguid.String()
		}
		if named(l.name) {
			edits = append(edits, func(p *trust.Policy) { *l.field(p) = list })
		}
	}
	if len(edits) == 0 {
		return nil
	}
	return store.ChangePolicy(ctx, func(p *trust.Policy) {
		for _, edit := range edits {
			edit(p)
		}
	})
}
