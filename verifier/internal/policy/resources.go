package policy

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"go.yaml.in/yaml/v3"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/transport"
)

const (
	attributePrefix = "attributes."
	entitiesName    = "user.entities"
)

// A Resource is one resource, or a cluster whose members share its roles.
type Resource struct {
	Name string
	// Members are the names that a check can ask about.
	Members []string
	// Client is the only API client that may ask.
	Client string
	// Attributes are the names of what each member keeps about a user.
	Attributes []string
	// Success and Failure are where a check in a browser ends.
	Success, Failure string
	Roles            []*Role
}

// A Role is a set of permissions.
type Role struct {
	Name        string
	Permissions []string
	// Includes are earlier roles that come with this one, each at its own level.
	Includes []*Role
	// Level is the session that it takes, or "" if it takes none.
	Level protocol.AAL
	// Lapse is how long an assignment lasts unused, or 0 for ever.
	Lapse time.Duration
	// When is the text of the rule that grants it, or "" if it is only assigned.
	When string
	when *condition
}

// Resources returns the resources and clusters, by name.
func (p *Policy) Resources() (all []*Resource) {
	for _, name := range slices.Sorted(maps.Keys(p.resources)) {
		if r := p.Resource(name); r != nil {
			all = append(all, r)
		}
	}
	return all
}

// Resource returns a resource or cluster by its own name, or nil.
func (p *Policy) Resource(name string) *Resource {
	if r := p.resources[name]; r != nil && r.Name == name {
		return r
	}
	return nil
}

// Role returns a role of a resource or cluster, or nil.
func (p *Policy) Role(resource, name string) *Role {
	if r := p.Resource(resource); r != nil {
		return r.Role(name)
	}
	return nil
}

// Covering returns the resource or cluster that has a member of this name, or nil.
func (p *Policy) Covering(member string) *Resource {
	if r := p.resources[member]; r != nil && slices.Contains(r.Members, member) {
		return r
	}
	return nil
}

// Role returns the role of this name, or nil.
func (r *Resource) Role(name string) *Role {
	if at := slices.IndexFunc(r.Roles, func(role *Role) bool { return role.Name == name }); at >= 0 {
		return r.Roles[at]
	}
	return nil
}

// Defines reports whether any role has a permission.
func (r *Resource) Defines(permission string) bool {
	return slices.ContainsFunc(r.Roles, func(role *Role) bool { return slices.Contains(role.Permissions, permission) })
}

// Access is the answer to a check.
type Access struct {
	Allowed bool
	// Needs is the lowest level that would allow it, if the session's does not.
	Needs protocol.AAL
	// Roles are those that the user has at the session's level.
	Roles []string
	// Used is the assigned role that the answer rests on, if no rule sufficed.
	Used string
}

// Check is the one place that answers whether a user has a permission. own is
// what the asked member keeps about the user.
func (r *Resource) Check(in Input, own protocol.ResourceAttributes, assigned []string, permission string) Access {
	values := in.values()
	for _, name := range r.Attributes {
		values[attributePrefix+name] = types.String(own.Attributes[name])
	}
	values[entitiesName], _ = parseList(own.Entities)
	return r.check(values, in.Level, assigned, permission)
}

func (r *Resource) check(values values, level protocol.AAL, assigned []string, permission string) (a Access) {
	var byRule, byHand []*Role
	for _, role := range r.Roles {
		if granted, _ := role.grantedBy(values); granted {
			byRule = append(byRule, role)
		} else if slices.Contains(assigned, role.Name) {
			byHand = append(byHand, role)
		}
	}
	// The least role is the one that counts as used, so that a greater one can lapse.
	slices.SortStableFunc(byHand, func(a, b *Role) int { return len(a.Includes) - len(b.Includes) })
	for _, held := range slices.Concat(byRule, byHand) {
		for _, role := range append([]*Role{held}, held.Includes...) {
			a.weigh(role, level, permission, held, slices.Contains(byHand, held))
		}
	}
	if slices.Sort(a.Roles); a.Allowed {
		a.Needs = ""
	}
	a.Roles = slices.Compact(a.Roles)
	return a
}

// weigh adds a role that comes with one that is held.
func (a *Access) weigh(role *Role, level protocol.AAL, permission string, held *Role, assigned bool) {
	if level >= role.Level {
		a.Roles = append(a.Roles, role.Name)
	}
	switch {
	case a.Allowed || !slices.Contains(role.Permissions, permission):
	case level >= role.Level:
		if a.Allowed = true; assigned {
			a.Used = held.Name
		}
	case a.Needs == "" || role.Level < a.Needs:
		a.Needs = role.Level
	}
}

func (role *Role) grantedBy(values values) (bool, error) {
	if role.when == nil {
		return false, nil
	}
	return role.when.holds(values)
}

// facts are what a role's rule can read besides the variables.
func (r *Resource) facts() map[string]*kind {
	facts := map[string]*kind{entitiesName: listKind}
	for _, name := range r.Attributes {
		facts[attributePrefix+name] = stringKind
	}
	return facts
}

func (r *reader) resource(p *Policy, name, body *yaml.Node) {
	fields := r.fields(body, "client!", "members", "attributes", "success", "failure", "roles!")
	made := &Resource{
		Name: r.name(name), Members: r.names(fields["members"]), Client: r.text(fields["client"]),
		Success: r.address(fields["success"]), Failure: r.address(fields["failure"]),
	}
	if (made.Success == "") != (made.Failure == "") {
		r.wrong(name, `give both "success" and "failure", or neither`)
	}
	for _, other := range append([]string{made.Name}, made.Members...) {
		if p.resources[other] != nil {
			r.wrong(name, "%q is named twice; a resource belongs to one cluster", other)
		}
		p.resources[other] = made
	}
	if made.Members == nil {
		made.Members = []string{made.Name}
	}
	for _, attribute := range r.items(fields["attributes"]) {
		made.Attributes = append(made.Attributes, r.factName(attribute))
	}
	env := r.env(name, made.facts())
	var total uint64
	for roleName, body := range r.entries(fields["roles"]) {
		role := r.role(made, roleName, body, env)
		if made.Roles = append(made.Roles, role); role.when != nil {
			total += role.when.cost
		}
	}
	if total > maxActionCost {
		r.wrong(name, "these roles' rules together could cost %d, and the limit is %d; take out loops or long lists", total, maxActionCost)
	}
}

func (r *reader) role(of *Resource, name, body *yaml.Node, env *cel.Env) *Role {
	fields := r.fields(body, "permissions", "includes", "level", "when", "lapse")
	role := &Role{
		Name: r.name(name), Permissions: r.names(fields["permissions"]), Level: r.level(fields["level"], "AAL1", "AAL2", "AAL3", "none"),
		When: strings.TrimSpace(r.text(fields["when"])), when: r.condition(fields["when"], env, ""),
	}
	if role.when != nil && role.when.usesScore {
		r.wrong(fields["when"], "only an action's rules can read %s", scoreName)
	}
	for _, item := range r.items(fields["includes"]) {
		included := of.Role(r.text(item))
		if included == nil {
			r.wrong(item, "there is no role %q above this one; a role includes only earlier ones", item.Value)
			continue
		}
		for _, next := range append([]*Role{included}, included.Includes...) {
			if !slices.Contains(role.Includes, next) {
				role.Includes = append(role.Includes, next)
			}
		}
	}
	if n := fields["lapse"]; n != nil {
		var err error
		if role.Lapse, err = settings.ParseDuration(r.text(n), time.Minute); err != nil {
			r.wrong(n, "%v", err)
		}
	}
	return role
}

func (r *reader) address(n *yaml.Node) string {
	address := r.text(n)
	if u, err := url.Parse(address); n != nil && (err != nil || !transport.SafeURL(address) || u.User != nil || strings.Contains(address, "#")) {
		r.wrong(n, "write an https address, or http on loopback, with no password or #")
	}
	return address
}
