package main

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemkv/tandem/kvmessage"
)

// size is a flag that counts bytes: 4096, 4KiB or 1.5GB.
type size[T int | int64] struct{ bytes *T }

func (s size[T]) Type() string { return "size" }

func (s size[T]) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt {
		return errors.New("give a size such as 4096, 64KiB or 256MiB")
	}
	*s.bytes = T(n)
	return nil
}

// String is exact, since dev passes it on to its children.
func (s size[T]) String() string {
	n, units := int64(*s.bytes), []string{"", "KiB", "MiB", "GiB"}
	for n != 0 && n%1024 == 0 && len(units) > 1 {
		n, units = n/1024, units[1:]
	}
	return strconv.FormatInt(n, 10) + units[0]
}

// count is a flag for a number within bounds. Zero stands for its absence.
type count struct {
	n    *int
	most int
}

func (c count) Type() string   { return "int" }
func (c count) String() string { return strconv.Itoa(*c.n) }

func (c count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > c.most {
		return fmt.Errorf("give a number from 1 to %d", c.most)
	}
	*c.n = n
	return nil
}

// choice is a flag that takes one of a few words.
type choice struct {
	word  *string
	words []string
}

func (c choice) Type() string   { return "string" }
func (c choice) String() string { return *c.word }

func (c choice) Set(text string) error {
	if !slices.Contains(c.words, text) {
		return fmt.Errorf("give one of %s", strings.Join(c.words, ", "))
	}
	*c.word = text
	return nil
}

// optionalID is a flag for a slave's ID, of which zero is one.
type optionalID struct{ id **kvmessage.SlaveID }

func (o optionalID) Type() string { return "ID" }

func (o optionalID) String() string {
	if *o.id == nil {
		return ""
	}
	return (*o.id).String()
}

func (o optionalID) Set(text string) error {
	id, err := kvmessage.ParseSlaveID(text)
	if err != nil {
		return errors.New("give a 64-bit number, in decimal or 0x hex")
	}
	*o.id = &id
	return nil
}

// slaveIDs is a flag for a list of them, and may be repeated.
type slaveIDs struct{ list *[]kvmessage.SlaveID }

func (s slaveIDs) Type() string { return "ID,..." }

func (s slaveIDs) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(*s.list), "[]"), " ", ",")
}

func (s slaveIDs) Set(text string) error {
	for part := range items(text) {
		id, err := kvmessage.ParseSlaveID(part)
		if err != nil {
			return err
		}
		*s.list = append(*s.list, id)
	}
	return nil
}

// peers is a flag for addresses by name.
type peers struct{ addrs *map[string]string }

func (p peers) Type() string { return "NAME=ADDR,..." }

func (p peers) String() string {
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(*p.addrs)) {
		texts = append(texts, name+"="+(*p.addrs)[name])
	}
	return strings.Join(texts, ",")
}

func (p peers) Set(text string) error {
	addrs := map[string]string{}
	for part := range items(text) {
		name, addr, _ := strings.Cut(part, "=")
		if addr == "" || addrs[name] != "" {
			return errors.New("give each master once, as in m1=db1:7070,m2=db2:7070,m3=db3:7070")
		}
		addrs[name] = addr
	}
	*p.addrs = addrs
	return nil
}

func items(list string) iter.Seq[string] {
	return strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' || r == ' ' })
}

// networks is a flag for a list of them, which may be empty. An address alone is one too.
type networks struct{ list *[]netip.Prefix }

func (n networks) Type() string { return "CIDR,..." }

func (n networks) String() string {
	texts := make([]string, len(*n.list))
	for i, network := range *n.list {
		texts[i] = network.String()
	}
	return strings.Join(texts, ",")
}

func (n networks) Set(text string) error {
	var list []netip.Prefix
	for part := range items(text) {
		if addr, err := netip.ParseAddr(part); err == nil {
			part += "/" + strconv.Itoa(addr.BitLen())
		}
		network, err := netip.ParsePrefix(part)
		if err != nil {
			return errors.New("give networks such as 10.0.0.0/8,fd00::/8")
		}
		list = append(list, network.Masked())
	}
	*n.list = list
	return nil
}

func newFlagSet() *pflag.FlagSet {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SortFlags = false
	return flags
}

// addFlags gives a command its flags in the order given, each with its completion.
func addFlags(cmd *cobra.Command, sets ...*pflag.FlagSet) {
	cmd.Flags().SortFlags = false
	for _, set := range sets {
		cmd.Flags().AddFlagSet(set)
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		complete := cobra.NoFileCompletions
		if c, ok := flag.Value.(choice); ok {
			complete = cobra.FixedCompletions(c.words, cobra.ShellCompDirectiveNoFileComp)
		} else if flag.Name == "dir" || flag.Name == "secure" {
			complete = completeDirectories
		}
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag.Name, complete))
	})
}

func completeDirectories(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveFilterDirs
}

// given returns the flags that the user set, as arguments for another process.
func given(sets ...*pflag.FlagSet) (args []string) {
	for _, set := range sets {
		set.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed {
				args = append(args, "--"+flag.Name+"="+flag.Value.String())
			}
		})
	}
	return args
}
