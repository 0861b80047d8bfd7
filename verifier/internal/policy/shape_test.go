package policy

import (
	"fmt"
	"strings"
	"testing"
)

func TestAFileOfTheWrongShapeOrSizeIsRefused(t *testing.T) {
	const resource = "version: 1\nresources:\n  r:\n    client: c\n    roles:\n"
	var costly strings.Builder
	for i := range 200 {
		fmt.Fprintf(&costly, "      r%d: {when: '%s.exists(a, a == user.id)'}\n", i, entitiesName)
	}
	for _, c := range [][2]string{
		{"version: 1\n#" + strings.Repeat("a", MaxSize), "line 1: the file is larger"},
		{"version: 1\nactions: [a, {}]", `line 2: expected "name: value"`},
		{"version: 1\nactions: {a: {client: [c]}}", "line 2: expected one value"},
		{head + "      - {name: r, when: true, then: step-up, key: always}", "line 6: write true or false"},
		{resource + "      a: {}\n    success: https://example.com/", `line 3: give both "success" and "failure"`},
		{resource + "      a: {permissions: read}\ntests: {name: t, resource: r, roles: b, permission: read, expect: deny}", `line 7: r has no role "b"`},
		{resource + costly.String(), "line 3: these roles' rules together could cost"},
	} {
		if _, err := Parse(c[0]); err == nil || !strings.HasPrefix(err.Error(), c[1]) {
			t.Errorf("%.200s\nwant %s, got %.300v", c[0], c[1], err)
		}
	}
}
