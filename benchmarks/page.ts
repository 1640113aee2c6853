import { format, resolveConfig } from 'prettier';
import type { Table } from './cells';
import type { Results } from './results';
import { commandsOf, lookupIn, SECTIONS } from './sections';

function markdown([head, ...rows]: Table): string {
  const rule = head.map((_, column) => (column === 0 ? '---' : '--:'));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Where the figures come from, and which commands failed, since a table shows only a dash for those. */
function provenance({ runs }: Results): string {
  const used = commandsOf(Object.keys(SECTIONS)).filter((command) => runs[command]);
  const machines = [...new Set(used.map((command) => runs[command].machine))];
  const failed = used.filter((command) => !runs[command].figures).map((command) => `\`${command}\``);
  if (used.length === 0) return 'Nothing has been measured.';
  return `Measured on: ${machines.join('; and on ')}.${failed.length > 0 ? ` These failed: ${failed.join(', ')}.` : ''}`;
}

/** The page, with all between `<!-- benchmarks:NAME -->` and `<!-- end -->` made anew. */
export async function rewrite(page: string, results: Results): Promise<string> {
  const look = lookupIn(results);
  const filled = page.replace(/<!-- benchmarks:(\w+) -->[^]*?<!-- end -->/g, (_, name: string) => {
    if (name !== 'machine' && !Object.hasOwn(SECTIONS, name))
      throw new Error(`the page marks an unknown table, ${name}`);
    const content = name === 'machine' ? provenance(results) : markdown(SECTIONS[name](look, results.peers));
    return `<!-- benchmarks:${name} -->\n\n${content}\n\n<!-- end -->`;
  });
  return format(filled, { ...(await resolveConfig(__filename)), parser: 'markdown' });
}
