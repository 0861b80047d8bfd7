package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/server"
)

func (p *program) rolesCommand() *cobra.Command {
	change := func(name, short string, do func(*role.Service, context.Context, life.Actor, string, string) error) *cobra.Command {
		return &cobra.Command{
			Use: name + " USERNAME RESOURCE/ROLE", Short: short, Args: cobra.ExactArgs(2),
			RunE: p.onUserWith(func(ctx context.Context, s *server.Services, user protocol.User, args []string) error {
				if err := do(s.Roles, ctx, life.Operator, user.ID, args[0]); err != nil {
					return err
				}
				return printRoles(ctx, s, user)
			}),
		}
	}
	var entities []string
	attributes := &cobra.Command{
		Use: "attributes USERNAME RESOURCE [NAME=VALUE...]", Short: "Replace all that a resource keeps about a user", Args: cobra.MinimumNArgs(2),
		RunE: p.onUserWith(func(ctx context.Context, s *server.Services, user protocol.User, args []string) error {
			own := protocol.ResourceAttributes{Attributes: map[string]string{}, Entities: entities}
			for _, pair := range args[1:] {
				name, value, found := strings.Cut(pair, "=")
				if own.Attributes[name] = value; !found {
					return wrongCall("An attribute has no value.", "Write it as NAME=VALUE.")
				}
			}
			if err := s.Roles.SetAttributes(ctx, life.Operator, user.ID, protocol.AttributesRequest{Resource: args[0], ResourceAttributes: own}); err != nil {
				return err
			}
			return printRoles(ctx, s, user)
		}),
	}
	attributes.Flags().StringArrayVar(&entities, "entity", nil, "`ID` of a business that the user acts for (up to six)")
	list := &cobra.Command{Use: "list USERNAME", Short: "List a user's assigned roles and attributes", Args: cobra.ExactArgs(1), RunE: p.onUser(printRoles)}
	return group("roles", "Give users the roles that the policy defines",
		change("assign", "Give a user a role, or renew one that has lapsed", (*role.Service).Assign), attributes, list,
		change("remove", "Take a role away", (*role.Service).Remove))
}

func printRoles(ctx context.Context, s *server.Services, user protocol.User) error {
	roles, err := s.Roles.Assigned(ctx, user.ID)
	if err != nil {
		return err
	}
	rows := [][]string{{"ROLE", "STATE", "SINCE", "LAPSES UNLESS USED"}}
	for _, a := range roles {
		lapses := "never"
		if !a.LapsesAt.IsZero() {
			lapses = a.LapsesAt.Format(time.DateOnly)
		}
		rows = append(rows, []string{a.Resource + "/" + a.Role, a.State, a.AssignedAt.Format(time.DateOnly), lapses})
	}
	if err := printTable(rows); err != nil {
		return err
	}
	all, err := s.Roles.AllAttributes(ctx, user.ID)
	for _, resource := range slices.Sorted(maps.Keys(all)) {
		fmt.Printf("\nAt %s:\n", resource)
		for _, name := range slices.Sorted(maps.Keys(all[resource].Attributes)) {
			fmt.Printf("  %s=%s\n", name, all[resource].Attributes[name])
		}
		for _, entity := range all[resource].Entities {
			fmt.Println("  entity", entity)
		}
	}
	return err
}
