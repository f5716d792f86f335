import { kindOf, type Shell, startingWith } from './shell.ts';

/** `compadd` quotes what it inserts. It works both as a file in fpath and when it is sourced. */
const script = `#compdef waxlog
_waxlog() {
  local -a answer texts labels flags
  answer=("\${(@f)$(command waxlog completion zsh -- "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2>/dev/null)}")
  [[ -n $answer[2] ]] && compset -P "\${(b)answer[2]}"
  texts=("\${(@)\${(@)answer[3,-1]}%%$'\\t'*}")
  labels=("\${(@)\${(@)answer[3,-1]}#*$'\\t'}")
  case $answer[1] in
    files) _files; return ;;
    folders) _files -/; return ;;
    stems) flags=(-S '') ;;
    described) flags=(-l -d labels) ;;
  esac
  compadd "\${flags[@]}" -a texts
}
if [[ \${funcstack[1]-} == _waxlog ]]; then _waxlog "$@"; else compdef _waxlog waxlog; fi
`;

/** The answer's second line is the prefix. A tab separates a candidate from its label. */
export const zsh: Shell = {
  script,
  async answer(words, complete) {
    const { prefix, choices } = await complete(words);
    if (typeof choices === 'string') return [choices, prefix];
    const found = startingWith(choices, words.at(-1)!.slice(prefix.length));
    const texts = found.map(({ text }) => text);
    if (!found[0]?.help) return [kindOf(texts), prefix, ...texts];
    const width = Math.max(...texts.map(({ length }) => length));
    return ['described', prefix, ...found.map(({ text, help }) => `${text}\t${text.padEnd(width)}  ${help}`)];
  },
};
