package trigger

import (
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"postgres://tiles:s3cr3t@db:5433/gis?sslmode=disable":       "db:5433/gis",
		"postgresql://tiles:s3%40cr%2F3t@[::1]:5432/gis":            "[::1]:5432/gis",
		"postgres://db:5432/gis?password=s3cr3t&keepalives=1":       "db:5432/gis",
		"host=db port=5432 dbname=gis password='s3 cr3t=@'":         "db:5432/gis",
		"postgres://tiles:s3cr3t@a:5432,b:5432/gis?options=-cx%3Dy": "a:5432/gis",
	} {
		if database, err := Parse(address); err != nil || database.String() != want {
			t.Errorf("%s gave %v, %v; want %s", address, database, err, want)
		}
	}
}

func TestAMalformedAddressIsRefusedAndNotRepeated(t *testing.T) {
	for _, address := range []string{
		"postgres://tiles:s3cr3t/gis", "postgres://tiles:123/s3cr3t@db/gis", "postgres://tiles:p@s3cr3t@db/gis",
		"postgres://tiles:123?s3cr3t@db/gis", "postgres://tiles:123#s3cr3t@db/gis", "postgres://tiles:%zzs3cr3t@db/gis",
		"postgres://tiles:s3cr3t@db:port/gis", "postgres://tiles:s3cr3t@db/gis?sslmode=wrong", "postgres://tiles%3As3cr3t@db/gis",
		"postgres://db/gis?password=a&s3cr3t=b", "postgres://db/gis&password=s3cr3t", "postgres://tiles:s3cr3t@db/gis?sslmode=verify-ca&sslrootcert=/absent",
		"host=db password='s3cr3t", "host=db password=my s3cr3t", "host=db password=my s3cr3t=x", "host=db user= password=s3cr3t",
		"host=db;password=s3cr3t", "host=db,password=s3cr3t", "host=db dbname= password=s3cr3t", "port= password=s3cr3t",
		"host=db options= password=s3cr3t", "host=db target_session_attrs= password=s3cr3t",
	} {
		if database, err := Parse(address); err == nil || strings.Contains(err.Error(), "s3cr3t") {
			t.Errorf("%s gave %v, %v", address, database, err)
		}
	}
}
