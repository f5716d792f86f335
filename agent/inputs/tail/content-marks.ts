import type { Content } from './read/content.ts';
import { fitsHead, fitsTail, markBytes, type Marks, marksOf, tailBytes } from './checkpoint.ts';

export async function readMarks(content: Content, offset: number): Promise<Marks> {
  const head = await content.read(0, markBytes);
  return marksOf(offset, head, await content.read(offset - tailBytes(offset), tailBytes(offset)));
}

/** Whether reading `content` from the offset goes on with what was read before. */
export async function continues(content: Content, marks: Marks): Promise<boolean> {
  const length = tailBytes(marks.offset);
  return (
    fitsHead(marks, await content.read(0, markBytes)) &&
    fitsTail(marks, await content.read(marks.offset - length, length))
  );
}
