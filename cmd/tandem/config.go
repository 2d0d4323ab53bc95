package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemkv/tandem/internal/dev"
)

const (
	configFlag     = "config"
	variablePrefix = "TANDEM_"

	// originNote is the annotation of a flag that was not typed, and says where it was set.
	originNote = "origin"
	// rivalsNote is where cobra lists the groups of flags that exclude each other.
	rivalsNote = "cobra_annotation_mutually_exclusive"
)

// tablesOf lists the commands that can be configured, each with the tables of a file that it
// reads, the weakest first. To the slaves, recover stands in for a master.
var tablesOf = map[string][]string{
	"master":  {topLevel, "master"},
	"slave":   {topLevel, "slave"},
	"dev":     {topLevel, "dev"},
	"recover": {topLevel, "master", "recover"},
}

// setting is a flag's value from a file or a variable.
type setting struct {
	text   string // as it would be typed
	origin string // the file, line and key, or the variable
}

// layer has the settings of one table of one file, or of the environment, by flag.
type layer map[string]setting

// addConfiguration lets the servers among root's commands take their flags from variables
// and files. cobra looks for required flags only after the hook has run.
func addConfiguration(root *cobra.Command) {
	for _, cmd := range root.Commands() {
		if tablesOf[cmd.Name()] == nil {
			continue
		}
		files := cmd.Flags().StringArray(configFlag, nil, "a TOML `file` of flags; may be repeated, and a later one overrides")
		cobra.CheckErr(cmd.MarkFlagFilename(configFlag, "toml"))
		cmd.Long += `

Any flag can also come from a variable, as TANDEM_LOG_LEVEL for --log-level, or
from a --config file. Flags override variables, and variables override files.`
		cmd.PersistentPreRunE = func(*cobra.Command, []string) error { return configure(cmd, *files) }
		body := cmd.RunE
		cmd.RunE = func(_ *cobra.Command, args []string) error { return withOrigins(body(cmd, args), cmd.Flags()) }
	}
}

func configure(cmd *cobra.Command, files []string) error {
	flags := cmd.Flags()
	// dev tells its children all that they need. Its variables mean something else to them.
	if flags.Changed(dev.ParentFlag) {
		return nil
	}
	if !flags.Changed(configFlag) {
		files = filepath.SplitList(os.Getenv(variable(configFlag)))
	}
	known := newSchema()
	var layers []layer
	for _, file := range files {
		tables, err := known.readFile(file)
		if err != nil {
			return err
		}
		for _, name := range tablesOf[cmd.Name()] {
			layers = append(layers, tables[name])
		}
	}
	for _, warning := range known.misspeltVariables(os.Environ()) {
		cmd.PrintErrln("tandem:", warning)
	}
	layers = append(layers, environment(known[cmd.Name()]))
	// A typed --secure displaces a configured insecure. They are no rivals, for the reverse
	// must stay an error.
	if flags.Lookup("secure").Value.String() != "" {
		for _, l := range layers {
			delete(l, "insecure")
		}
	}
	// The strongest goes first, so that each flag is set once: a list would otherwise add up.
	for _, l := range slices.Backward(layers) {
		if err := l.apply(flags); err != nil {
			return err
		}
	}
	return nil
}

func variable(flag string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// environment takes an empty variable for an absent one, as Compose and systemd produce them.
func environment(flags flagsByName) layer {
	l := layer{}
	for name := range flags {
		if text := os.Getenv(variable(name)); text != "" {
			l[name] = setting{text: text, origin: variable(name)}
		}
	}
	return l
}

// apply sets the flags that nothing stronger has set, or has excluded.
func (l layer) apply(flags *pflag.FlagSet) error {
	var open []*pflag.Flag
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, ok := l[flag.Name]; ok && origin(flag) == "" && !flag.Changed && !slices.ContainsFunc(rivals(flag), flags.Changed) {
			open = append(open, flag)
		}
	})
	for _, flag := range open {
		s := l[flag.Name]
		if err := s.set(flag); err != nil {
			return err
		}
		// A switch that stays off excludes nothing.
		flag.Changed = flag.Value.Type() != "bool" || flag.Value.String() != flag.DefValue
		cobra.CheckErr(flags.SetAnnotation(flag.Name, originNote, []string{s.origin}))
		for _, rival := range rivals(flag) {
			if rival != flag.Name && flag.Changed && flags.Changed(rival) {
				return fmt.Errorf("%s and %s exclude each other: remove one", origin(flags.Lookup(rival)), s.origin)
			}
		}
	}
	return nil
}

func (s setting) set(flag *pflag.Flag) error {
	err := flag.Value.Set(s.text)
	if err == nil {
		return nil
	}
	// pflag's own types complain in the words of Go's parsers.
	switch flag.Value.Type() {
	case "bool":
		err = errors.New("give true or false")
	case "duration":
		err = errors.New("give a time with its unit, such as 500ms or 3s")
	}
	return fmt.Errorf("%s cannot be %q: %w", s.origin, s.text, err)
}

func rivals(flag *pflag.Flag) []string {
	return strings.Fields(strings.Join(flag.Annotations[rivalsNote], " "))
}

func origin(flag *pflag.Flag) string { return strings.Join(flag.Annotations[originNote], "") }

// typed returns those of the flags that no file or variable has set.
func typed(flags *pflag.FlagSet) *pflag.FlagSet {
	set := newFlagSet()
	flags.VisitAll(func(flag *pflag.Flag) {
		if origin(flag) == "" {
			set.AddFlag(flag)
		}
	})
	return set
}

var flagMention = regexp.MustCompile(`--[a-z-]+`)

// withOrigins adds to a server's failure where the flags that it blames were set, since
// the server knows them only as flags.
func withOrigins(err error, flags *pflag.FlagSet) error {
	failed, ok := errors.AsType[failure](err)
	if !ok {
		return err
	}
	mentioned := flagMention.FindAllString(err.Error(), -1)
	var origins []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if origin(flag) != "" && slices.Contains(mentioned, "--"+flag.Name) {
			origins = append(origins, origin(flag))
		}
	})
	if len(origins) == 0 {
		return err
	}
	return failure{fmt.Errorf("%w (see %s)", failed.error, strings.Join(origins, "; "))}
}
