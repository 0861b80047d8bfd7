package web

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/store"
)

func (s *Site) rolesPage(v *visit) error {
	current, err := s.Policies.Current(v.ctx)
	if err != nil {
		return err
	}
	return v.render(page{Template: "admin-roles", Title: "Roles", Wide: true, Data: current})
}

type holder struct {
	protocol.AssignedRole
	User protocol.User
}

func (s *Site) holdersPage(v *visit) error {
	current, err := s.Policies.Current(v.ctx)
	if err != nil {
		return err
	}
	resource, name, after := v.r.PathValue("resource"), v.r.PathValue("role"), v.query("after")
	if current.Role(resource, name) == nil || strings.Trim(after, "0123456789abcdef-") != "" {
		return refusal(protocol.CodeNotFound, "There is no such role.", "Reload the list of roles.")
	}
	rows, err := s.Store.Holders(v.ctx, resource, name, after, usersPerPage+1)
	if err != nil {
		return err
	}
	data := map[string]any{"Role": resource + "/" + name}
	if len(rows) > usersPerPage {
		rows, data["More"] = rows[:usersPerPage], rows[usersPerPage-1].UserID
	}
	holders := make([]holder, len(rows))
	for i, row := range rows {
		holders[i].AssignedRole = s.Roles.Describe(current.Policy, row)
		if holders[i].User, err = s.Users.ByID(v.ctx, row.UserID); err != nil {
			return err
		}
	}
	data["Holders"] = holders
	return v.render(page{Template: "admin-holders", Title: "Holders of a role", Wide: true, Data: data})
}

func (s *Site) userRolesPage(v *visit) error {
	user, err := s.Users.ByID(v.ctx, v.r.PathValue("user"))
	if err != nil {
		return err
	}
	current, err1 := s.Policies.Current(v.ctx)
	assigned, err2 := s.Roles.Assigned(v.ctx, user.ID)
	attributes, err3 := s.Roles.AllAttributes(v.ctx, user.ID)
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	return v.render(page{Template: "admin-user-roles", Title: "Roles and attributes", Wide: true, Data: map[string]any{
		"User": user, "Assigned": assigned, "Attributes": attributes, "Resources": current.Resources(),
	}})
}

func (s *Site) changeRole(v *visit) error {
	v.back = "/admin/users/" + v.r.PathValue("user") + "/roles"
	change, name, done := s.Roles.Assign, v.field("role"), "The role was assigned."
	if v.field("remove") != "" {
		change, name, done = s.Roles.Remove, v.field("remove"), "The role was removed."
	}
	if err := change(v.ctx, v.actor(), v.r.PathValue("user"), name); err != nil {
		return err
	}
	return v.done(v.back, done)
}

func (s *Site) setAttributes(v *visit) error {
	v.back = "/admin/users/" + v.r.PathValue("user") + "/roles"
	request := protocol.AttributesRequest{Resource: v.field("resource")}
	request.Attributes = map[string]string{}
	for field := range v.r.PostForm {
		if name, found := strings.CutPrefix(field, "attribute."); found {
			request.Attributes[name] = strings.TrimSpace(v.field(field))
		}
	}
	for line := range strings.Lines(v.field("entities")) {
		if entity := strings.TrimSpace(line); entity != "" {
			request.Entities = append(request.Entities, entity)
		}
	}
	if err := s.Roles.SetAttributes(v.ctx, v.actor(), v.r.PathValue("user"), request); err != nil {
		return err
	}
	return v.done(v.back, "The attributes were saved.")
}

// editablePolicy takes a fresh sign-in at the highest level that the policy
// demands of anyone, since an edit could take that demand away.
func (s *Site) editablePolicy(v *visit) (policy.Loaded, error) {
	current, err := s.Policies.Current(v.ctx)
	if err != nil {
		return current, err
	}
	if level := current.HighestLevel(); v.session.AAL < level {
		return current, refusal(protocol.CodeStepUpRequired, "Editing this policy takes a sign-in at "+string(level)+".", "Use a stronger key, or `policy load` on the server.")
	}
	return current, s.Life.MayReshape(v.ctx, v.actor(), v.user.ID, store.PolicyLoaded)
}

func (s *Site) policyPage(v *visit) error {
	current, err := s.editablePolicy(v)
	if err != nil {
		return err
	}
	return v.render(page{Template: "admin-policy", Title: "Policy", Wide: true, Data: map[string]any{"Text": current.Text, "Revision": current.Revision}})
}

// savePolicy shows a refusal above the text that was sent, so that no edit is lost.
func (s *Site) savePolicy(v *visit) error {
	text := strings.ReplaceAll(v.field("text"), "\r\n", "\n")
	revision, err := strconv.ParseInt(v.field("revision"), 10, 64)
	if err != nil {
		return errBadForm
	}
	if current, refused := s.editablePolicy(v); refused != nil || current.Revision != revision {
		err = cmp.Or(refused, error(policy.ErrOvertaken))
	} else {
		_, err = s.Policies.Replace(v.ctx, byStaff(v), text, revision)
	}
	data := map[string]any{"Text": text, "Revision": revision}
	if mistakes, ok := errors.AsType[policy.Mistakes](err); ok {
		data["Mistakes"] = mistakes
	} else if problem, ok := asProblem(err); ok {
		data["Refusal"] = word(problem)
	} else if err != nil {
		return err
	} else {
		return v.done("/admin/roles", "The new policy is in force.")
	}
	return v.render(page{Template: "admin-policy", Title: "Policy", Wide: true, Status: http.StatusUnprocessableEntity, Data: data})
}
