package load

import (
	"testing"

	"example.com/keybridge/internal/rig/postgres"
)

// PostgreSQL keeps a plan that it made for nearly empty tables, where one index is as good as another.
func TestAPlanMadeForAnEmptyLogDoesNotReadAllOfAFullOne(t *testing.T) {
	const signIns, rowsForEach = 400, 20
	database := postgres.Start(t, "autovacuum=off", "plan_cache_mode=force_generic_plan").Database(t)
	c := newCrowd(t, t.TempDir(), database, signIns)
	must(0, c.in.Audit.Seal(t.Context()))
	c.rest(database)
	p := serve(t, c.dir)
	for user := range signIns {
		must(0, c.signIn(p.url, user))
		if user%4 == 0 {
			must(0, c.in.Audit.Seal(t.Context()))
		}
	}
	// A connection reports what it has read when it ends.
	must(0, p.stop())
	db := c.sql(database)
	must(db.Exec(`SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()`))
	var index string
	var read int
	must(0, db.QueryRow(`SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes ORDER BY 2 DESC LIMIT 1`).Scan(&index, &read))
	if read < signIns || read > signIns*rowsForEach {
		t.Errorf("%d sign-ins read %d entries of %s", signIns, read, index)
	}
}
