import type { Appearance } from './appearance.ts';

/** Escape sequences for one message: its colour, the colour of what `-g` found, and the reset. */
export interface Paint {
  readonly on: string;
  readonly found: string;
  readonly off: string;
}

export type Palette = Record<
  'normal' | 'bold' | 'boldRed' | 'boldYellow' | 'boldBlue' | 'green' | 'blue' | 'grey',
  string
>;

export const noPaint: Paint = { on: '', found: '', off: '' };

/** Without colours every sequence is empty. */
export function paletteFor({ colours }: Pick<Appearance, 'colours'>): Palette {
  const code = (parameters: string): string => (colours ? `\x1b[0${parameters}m` : '');
  return {
    normal: code(''),
    bold: code(';1;39'),
    boldRed: code(';1;31'),
    boldYellow: code(colours === 16 ? ';1;33' : ';1;38;5;185'),
    boldBlue: code(';1;34'),
    green: code(';32'),
    blue: code(';34'),
    grey: code(colours === 16 ? ';90' : ';38;5;245'),
  };
}

/** `priority` is the value of PRIORITY. */
export function priorityPaint(palette: Palette, priority = '6'): Paint {
  const { normal: off, bold, boldRed } = palette;
  if (/^[0-3]$/.test(priority)) return { on: boldRed, found: bold, off };
  if (priority === '4') return { on: palette.boldYellow, found: bold, off };
  if (priority === '5') return { on: bold, found: boldRed, off };
  return priority === '7' ? { on: palette.grey, found: boldRed, off } : noPaint;
}
