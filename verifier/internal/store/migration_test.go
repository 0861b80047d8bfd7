package store

import (
	"database/sql"
	"fmt"
	"io/fs"
	"path/filepath"
	"testing"
	"time"

	"github.com/pressly/goose/v3"

	"example.com/keybridge/internal/rig/postgres"
)

func TestHourlyFailuresBecomeDailyOnesAndNoneIsLost(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		ctx, address := t.Context(), database(t)
		driver, dialect, folder, open := "pgx", goose.DialectPostgres, "postgres", OpenPostgres
		if address == "" {
			address, driver, dialect, folder, open = filepath.Join(t.TempDir(), "db"), "sqlite", goose.DialectSQLite3, "sqlite", OpenSQLite
		}
		db := must(sql.Open(driver, address))
		defer db.Close()
		must(must(goose.NewProvider(dialect, db, must(fs.Sub(migrations, "migrations/"+folder)), goose.WithTableName(versionTable))).UpTo(ctx, 13))
		day := Daily.start(noon)
		for hour, user := range map[time.Duration]string{0: "a", 1: "a", 23: "a", 24: "a", 5: "b", 6: "b"} {
			must(db.ExecContext(ctx, `INSERT INTO audit_failures (starts_at, user_id, events) VALUES ($1, $2, 2)`, day.Add(hour*time.Hour).UnixMicro(), user))
		}

		s := must(open(ctx, address, ""))
		defer s.Close()
		for until, want := range map[time.Time]string{day: "[{a 6} {b 4}]", day.AddDate(0, 0, 1): "[{a 8} {b 4}]"} {
			if got := fmt.Sprint(must(s.MostFailures(ctx, day, until, 10))); got != want {
				t.Errorf("until %v: %s, want %s", until, got, want)
			}
		}
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
