import { kindOf, type Shell, startingWith } from './shell.ts';

interface Line {
  /** With their quotes removed. The last may be empty. */
  readonly words: string[];
  /** The quote that is open at the end. */
  readonly quote: string;
}

/** Candidates go from `mapfile` straight into COMPREPLY. `compgen -W` would expand them, and so run log text. */
const script = `_waxlog() {
  local -a answer
  mapfile -t answer < <(command waxlog completion bash -- "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null)
  COMPREPLY=("\${answer[@]:1}")
  case \${answer[0]-} in
    files) compopt -o default ;;
    folders) compopt -o dirnames ;;
    stems) compopt -o nospace ;;
  esac
}
complete -F _waxlog waxlog
`;

/** Bash also breaks words at = and :, and replaces only the last piece. So it sends the line, and that piece. */
export const bash: Shell = {
  script,
  async answer([line = '', piece = ''], complete) {
    const { words } = splitLine(line);
    const { prefix, choices } = await complete(words.slice(1));
    if (typeof choices === 'string') return [choices];
    const kept = splitLine(line.slice(0, line.length - piece.length));
    const texts = startingWith(choices, words.at(-1)!.slice(prefix.length)).map(({ text }) => prefix + text);
    const pieces = texts.flatMap((text) => escape(text.slice(kept.words.at(-1)!.length), kept.quote) ?? []);
    return [kindOf(texts), ...pieces];
  },
};

function splitLine(line: string): Line {
  const words = [''];
  let quote = '';
  let hasWord = false;
  for (let at = 0; at < line.length; at++) {
    let character = line[at]!;
    if (!quote && /[ \t\n]/.test(character)) {
      if (hasWord) words.push('');
      hasWord = false;
      continue;
    }
    hasWord = true;
    const escapes = character === '\\' && (!quote || (quote === '"' && /["$`\\]/.test(line[at + 1] ?? '')));
    if (escapes) character = line[++at] ?? '';
    else if (quote ? character === quote : /['"]/.test(character)) {
      quote = quote ? '' : character;
      character = '';
    }
    words[words.length - 1] += character;
  }
  return { words, quote };
}

/** Bash inserts a candidate as it is. One that could end the open quote, or act within it, is left out. */
function escape(text: string, quote: string): string | undefined {
  if (!quote) return text.replace(/[^\w./,+=:%\x80-\uffff-]/g, '\\$&');
  return (quote === "'" ? /'/ : /["$`\\!]/).test(text) ? undefined : text;
}
