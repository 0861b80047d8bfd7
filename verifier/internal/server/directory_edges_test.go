package server

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
)

func TestADirectoryIsAnsweredTruly(t *testing.T) {
	f := newFirm(t, "")
	secret := f.directory("agency").secret
	shared := func(name string, test func(scimClient)) {
		f.subtest(name, func(f firm) { test(scimClient{f, secret}) })
	}
	shared("a user who is created inactive stays out until enabled", func(d scimClient) {
		made := d.sends(http.MethodPost, "", strings.Replace(scimUser("early"), `"active": true`, `"active": false`, 1), http.StatusCreated)
		h := keyHolder{User: protocol.User{ID: made.text("id")}}
		d.is(h, "suspended early early@example.com Test Staff")
		d.patches(h, enable, http.StatusOK)
		d.is(h, "active early early@example.com Test Staff")
	})
	shared("a search", func(d scimClient) {
		d.creates("sought")
		d.sends(http.MethodGet, "?filter="+url.QueryEscape(`displayName eq "Test Staff"`), "", http.StatusBadRequest)
		d.finds(`userName eq "nobody"`, 0)
		d.finds(`externalId eq "nobody"`, 0)
		for paging, want := range map[string]int{"": 1, "&startIndex=2": 0, "&count=0": 0} {
			page := d.sends(http.MethodGet, "?filter="+url.QueryEscape(`userName eq "sought"`)+paging, "", http.StatusOK)
			if found, _ := page["Resources"].([]any); len(found) != want || page["totalResults"] != 1.0 {
				d.Errorf("%s: %v", paging, page)
			}
		}
	})
	shared("an account that is closed in mid-request is not written to", func(d scimClient) {
		h := d.creates("closing")
		d.overtakes(`UPDATE ON users WHEN NEW.state = 'suspended'`, `UPDATE users SET state = 'closed' WHERE id = NEW.id`, func() {
			d.patches(h, disable+`, {"op": "replace", "path": "externalId", "value": "x-late"}`, http.StatusNotFound)
		})
		if link, err := d.in.Partners.LinkByName(d.Context(), d.in.Store, d.partner("agency"), "x-late"); err == nil {
			d.Errorf("stored %+v", link)
		}
	})
	// A directory takes an empty list to mean that a leaver has no account here.
	shared("a broken database is no empty list, and shows no cause", func(d scimClient) {
		d.creates("hidden")
		d.sql(`ALTER TABLE externals RENAME TO elsewhere`)
		defer d.sql(`ALTER TABLE elsewhere RENAME TO externals`)
		r := d.visitor().do(http.MethodGet, "/scim/v2/Users?filter="+url.QueryEscape(`userName eq "hidden"`), "", "Authorization", "Bearer "+d.secret)
		if r.status != http.StatusInternalServerError || strings.Contains(string(r.body), "externals") {
			d.Errorf("%d %s", r.status, r.body)
		}
	})
}
