// `npm run benchmarks`: runs the commands behind docs/performance.md, and rewrites its tables and its chart.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Argument, program } from 'commander';
import { chart } from './chart';
import { GEMM, GEMM_ARGUMENTS } from './gemm';
import { rewrite } from './page';
import {
  isDisturbed,
  readPeers,
  readResults,
  thisMachine,
  ticks,
  writeResults,
  type Measurement,
} from './results';
import { commandsOf, lookupIn, SECTIONS } from './sections';

interface Options {
  readonly resume?: boolean;
  readonly match?: string;
  readonly list?: boolean;
  readonly reportOnly?: boolean;
  readonly peers?: string;
  readonly results: string;
  readonly page: string;
}

const ROOT = join(__dirname, '..');

function measure(command: string): Measurement {
  const args =
    command === GEMM
      ? [require.resolve('tsx/cli'), 'packages/tensor/bench/kernels.ts', ...GEMM_ARGUMENTS]
      : ['bin/compacttag.js', ...command.split(' '), '--threads', '1', '--json'];
  const before = ticks();
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });
  if (status !== 0) {
    console.error(`  failed: ${stderr.trim().split('\n').slice(-8).join('\n  ')}`);
    process.exitCode = 1;
    return { machine: thisMachine() };
  }
  const after = ticks();
  const stolenPart = (after.stolen - before.stolen) / Math.max(1, after.all - before.all);
  const printed: Record<string, unknown> = { ...(JSON.parse(stdout) as object), stolenPart };
  const numbers = Object.entries(printed).flatMap(([key, value]) =>
    typeof value === 'number'
      ? [[key, Number.isInteger(value) ? value : Number(value.toPrecision(5))] as const]
      : [],
  );
  return { machine: `${thisMachine()}, ${String(printed.backend)}`, figures: Object.fromEntries(numbers) };
}

async function main(sections: string[], options: Options): Promise<void> {
  const results = readResults(options.results);
  if (options.peers) results.peers = readPeers(options.peers);
  const commands = commandsOf(sections.length > 0 ? sections : Object.keys(SECTIONS))
    .filter((command) => !options.reportOnly && new RegExp(options.match ?? '').test(command))
    .filter((command) => {
      const figures = results.runs[command]?.figures;
      return !options.resume || !figures || isDisturbed(figures);
    });
  if (options.list) return console.log(commands.join('\n'));

  // After each command, so that an interrupted sitting loses only the one under way.
  const publish = async (): Promise<void> => {
    writeResults(options.results, results);
    writeFileSync(options.page, await rewrite(readFileSync(options.page, 'utf8'), results));
    writeFileSync(join(dirname(options.page), 'time-split.svg'), chart(lookupIn(results)));
  };
  // Old figures go first, or `--resume` would take them for this sitting's.
  for (const command of commands) delete results.runs[command];
  await publish();
  for (const [index, command] of commands.entries()) {
    console.error(`${index + 1}/${commands.length} at ${Math.round(process.uptime())} s: ${command}`);
    results.runs[command] = measure(command);
    await publish();
  }
}

program
  .name('npm run benchmarks --')
  .addArgument(
    new Argument('[sections...]', 'the tables to measure (default: all)').choices(Object.keys(SECTIONS)),
  )
  .option('--resume', 'skip the commands that have a stored, undisturbed result')
  .option('--match <pattern>', 'run only the commands that match this regular expression')
  .option('--list', 'print the commands, and run none')
  .option('--report-only', 'rewrite the page from the stored results')
  .option('--peers <file>', 'CrypTen\'s seconds and the IFMA limit here, as in {"relu": 2.23, "limit": 3}')
  .option('--results <file>', 'where results are stored', join(__dirname, 'results.json'))
  .option('--page <file>', 'the page to rewrite; the chart goes beside it', join(ROOT, 'docs/performance.md'))
  .action(main)
  .parseAsync()
  .catch((error: Error) => program.error(`benchmarks: ${error.message}`));
