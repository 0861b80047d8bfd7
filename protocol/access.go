package protocol

import "time"

// AccessRequest asks whether a session's user has a permission. With no session it asks for a guest.
type AccessRequest struct {
	Session    string  `json:"session,omitempty"`
	Resource   string  `json:"resource"`
	Permission string  `json:"permission"`
	Context    Context `json:"context,omitzero"`
}

// ResourceAttributes is what one resource keeps about a user. No other resource sees it.
type ResourceAttributes struct {
	Attributes map[string]string `json:"attributes,omitempty"`
	// Entities identifies up to six businesses that the user acts for.
	Entities []string `json:"entities,omitempty"`
}

// Access answers a check. Only a yes has the user, roles and attributes.
type Access struct {
	Allowed    bool   `json:"allowed"`
	Resource   string `json:"resource"`
	Permission string `json:"permission"`
	AAL        AAL    `json:"aal,omitempty"`
	// Needs is the level at which the answer would be yes.
	Needs AAL      `json:"needs,omitempty"`
	User  *User    `json:"user,omitempty"`
	Roles []string `json:"roles,omitempty"`
	ResourceAttributes
}

// AccessCode redeems what a check in a browser brought to the success address.
type AccessCode struct {
	Code string `json:"code"`
	// State is the value that the caller gave this browser.
	State string `json:"state"`
}

// RoleRequest assigns or removes a role, by an administrator's session.
type RoleRequest struct {
	Session  string `json:"session"`
	Resource string `json:"resource"`
	Role     string `json:"role"`
}

// AttributesRequest replaces what a resource keeps about a user.
type AttributesRequest struct {
	Resource string `json:"resource"`
	ResourceAttributes
}

// AssignedRole is a role that an administrator gave.
type AssignedRole struct {
	Resource   string    `json:"resource"`
	Role       string    `json:"role"`
	AssignedAt time.Time `json:"assignedAt"`
	LastUsedAt time.Time `json:"lastUsedAt,omitzero"`
	LapsesAt   time.Time `json:"lapsesAt,omitzero"`
	// State is "active", "lapsed", or "undefined" if the policy has no such role.
	State string `json:"state"`
}

// RoleList is a user's roles on the asking client's resources.
type RoleList struct {
	Roles []AssignedRole `json:"roles"`
}
