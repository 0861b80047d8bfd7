package roster

import (
	"strings"
	"testing"
)

func TestJoinedListsWithOtherHeadingsAreRefused(t *testing.T) {
	const joined = "error: rows 1 and 3 have different headings"
	readsAs(t, map[string]string{
		"username,name\na,A\nusername,name,email\nb,B,b@example.com":                  joined,
		"username\na\nusername,name\nb,B":                                             joined,
		"name,email\nA,a@example.com\nusername,name,email\nb,B,":                      joined,
		"username;name\na;A\nusername,name,email\nb,B,b@example.com":                  joined,
		"username,name\na,A\nname,username":                                           "<2|a||A|||>row 3: These are other headings",
		"User:,admin\nSaved:,Monday\nusername,name\na,A":                              "<4|a||A|||>.",
		"username,name\na,A\nid,Username":                                             "<2|a||A|||>row 3: These are other headings",
		"# Columns: username, email, name\n# Saved Monday\nusername,email,name\na,,A": "<4|a||A|||>.",
		"User,Contact\nusername,email\na,":                                            "<3|a|||||>.",
		"username,roles,team\njdoe,user,Mail\nuser,analyst,Reception":                 "<2|jdoe|||||user><3|user|||||analyst>.",
	})
	contains(t, reading("username"+strings.Repeat("\na", headerWindow)+"\nusername,roles\nb", Options{}), "row 52: These are other headings")
}
