// The online time of each of the paper's jobs as two stacked bars. SPDZ2k's bar is the full width.
import type { Lookup } from './cells';
import { bothProtocols, PAPER } from './jobs';
import { SPLIT } from './paper';

const PARTS = [
  { label: 'tags', colour: '#d55e00' },
  { label: 'outputs', colour: '#0072b2' },
  { label: 'other', colour: '#999999' },
  { label: 'network', colour: '#009e73' },
];
const [WIDTH, LEFT, BAR_WIDTH, BAR_HEIGHT, GROUP_HEIGHT, TOP] = [760, 220, 470, 16, 50, 44];

const text = (x: number, y: number, content: string, anchor = 'start'): string =>
  `<text x="${x.toFixed(1)}" y="${y}" text-anchor="${anchor}">${content}</text>`;

const box = (x: number, y: number, width: number, colour: string): string =>
  `<rect x="${x.toFixed(1)}" y="${y}" width="${width.toFixed(1)}" height="${BAR_HEIGHT}" fill="${colour}"/>`;

function bar(run: Record<string, number>, protocol: string, y: number, fullSeconds: number): string[] {
  const name = text(LEFT - 8, y + 12, protocol, 'end');
  if (!Number.isFinite(run.onlineSeconds)) return [name, text(LEFT, y + 12, 'not measured')];
  let x = LEFT;
  const boxes = SPLIT.map((key, index) => {
    const width = (Math.max(0, run[key]) / fullSeconds) * BAR_WIDTH;
    x += width;
    return box(x - width, y, width, PARTS[index].colour);
  });
  return [name, ...boxes, text(x + 6, y + 12, `${run.onlineSeconds.toPrecision(3)} s`)];
}

export function chart(look: Lookup): string {
  const legend = PARTS.flatMap(({ label, colour }, index) => [
    box(LEFT + 110 * index, 12, BAR_HEIGHT, colour),
    text(LEFT + 110 * index + 22, 24, label),
  ]);
  const groups = PAPER.flatMap(([job], index) => {
    const [[plain, compact], y] = [bothProtocols(look, job), TOP + index * GROUP_HEIGHT];
    const fullSeconds = Math.max(plain.onlineSeconds || 0, compact.onlineSeconds || 0);
    return [
      text(10, y + 22, job),
      ...bar(plain, 'SPDZ2k', y, fullSeconds),
      ...bar(compact, 'CompactTag', y + BAR_HEIGHT + 3, fullSeconds),
    ];
  });
  const height = TOP + PAPER.length * GROUP_HEIGHT;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    '<title>Online time under SPDZ2k and CompactTag</title>',
    '<rect width="100%" height="100%" fill="white"/>',
    ...legend,
    ...groups,
    '</svg>\n',
  ].join('\n');
}
