package tabular

import (
	"testing"

	"lanyard/internal/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }
