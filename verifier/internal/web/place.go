package web

import (
	"net/http"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
)

const deviceCookie = "__Host-keybridge-device"

// context says where the visitor is.
func (v *visit) context() protocol.Context {
	c := protocol.Context{Device: v.cookie(deviceCookie)}
	if addr := v.site.Proxies.Client(v.r); addr.IsValid() {
		c.Address = addr.String()
	}
	return c
}

// enter gives the browser a session that has just begun. device is the cookie, if the sign-in made one.
func (v *visit) enter(begun *protocol.Session, device string) error {
	v.setSession(begun.Token)
	if device == "" && begun.AAL >= protocol.AAL2 {
		live, err := v.site.Sessions.Resume(v.ctx, v.site.client.ID, begun.Token)
		if err == nil {
			device, err = v.site.History.Remember(v.ctx, live, v.context())
		}
		if err != nil && protocol.CodeOf(err) == "" {
			return err
		}
	}
	if device != "" {
		http.SetCookie(v.w, &http.Cookie{
			Name: deviceCookie, Value: device, Path: "/", MaxAge: int(history.Memory.Seconds()), Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		})
	}
	return nil
}
