// From every party's samples to one figure for each quantity.
import type { Outcome, Summary } from '../job';
import { formatBytes, formatSeconds } from '../report';
import { JOBS, type BenchOptions } from './jobs';
import type { BenchReport } from './run';
import type { Sample } from './stopwatch';

/** The run of median length, as its slowest party saw it, with the CPU seconds of all parties. */
function medianRun({ parties }: Outcome<BenchReport>, timing: 'total' | 'online'): Sample | undefined {
  const runs = parties[0].report[timing].map((_, run) => {
    const samples = parties.map(({ report }) => report[timing][run]);
    return {
      ...samples.reduce((slowest, sample) => (sample.seconds > slowest.seconds ? sample : slowest)),
      sentBytes: Math.max(...samples.map(({ sentBytes }) => sentBytes)),
      cpuSeconds: samples.reduce((sum, { cpuSeconds }) => sum + cpuSeconds, 0),
    };
  });
  return runs.sort((a, b) => a.seconds - b.seconds)[Math.floor(runs.length / 2)];
}

/** A time that was not measured is `null`. */
function timesOf(
  outcome: Outcome<BenchReport>,
  total?: Sample,
  online?: Sample,
): Record<string, number | null> {
  const ofDealer = (key: 'seconds' | 'cpuSeconds', run?: Sample): number | undefined => {
    const laps = outcome.dealer?.laps;
    return run && laps && laps[run.lap + 1][key] - laps[run.lap][key];
  };
  const device = (online ?? total)?.device;
  const times = {
    onlineSeconds: online?.seconds,
    tagSeconds: online?.tagSeconds,
    outputSeconds: online?.outputSeconds,
    otherSeconds: online && online.seconds - online.tagSeconds - online.outputSeconds - online.networkSeconds,
    networkSeconds: online?.networkSeconds,
    compareSeconds: online?.compareSeconds,
    openSeconds: online?.openSeconds,
    truncateSeconds: online?.truncateSeconds,
    linearSeconds: online?.linearSeconds,
    // In an online run the dealer has the cores to itself.
    dealerSeconds: ofDealer('seconds', online ?? total),
    totalSeconds: total?.seconds,
    onlineCpuSeconds: online?.cpuSeconds,
    cpuSeconds: total && total.cpuSeconds + (ofDealer('cpuSeconds', total) ?? 0),
    commandSeconds: outcome.seconds,
    ...(device && { matMulSeconds: device.matMul, conversionSeconds: device.other }),
  };
  return Object.fromEntries(Object.entries(times).map(([key, seconds]) => [key, seconds ?? null]));
}

const precisely = (seconds: number): string =>
  seconds < 1 ? `${seconds.toFixed(3)} s` : formatSeconds(seconds);

export function summarize(outcome: Outcome<BenchReport>, options: BenchOptions): Summary {
  const { job, train = false, batch = JOBS[job].batch, layers, bandwidth, latency } = options;
  const [total, online] = [medianRun(outcome, 'total'), medianRun(outcome, 'online')];
  const { sentBytes, dealerBytes, rounds } = (total ?? online)!;
  const times = outcome.mode === 'simulate' ? timesOf(outcome) : timesOf(outcome, total, online);
  const { errors, ...samples } = outcome.parties[0].report;
  const runs = Math.max(samples.total.length, samples.online.length);

  const time = (label: string, key: string, note = ''): string[] =>
    typeof times[key] === 'number' ? [`${label.padEnd(11)}${precisely(times[key])}${note}`] : [];
  const lines = [
    `${job}, ${train ? 'one training step' : 'inference'}, batch ${batch}${runs > 1 ? `, median of ${runs}` : ''}`,
    ...time('online', 'onlineSeconds', ', with the material delivered'),
    ...time('  tags', 'tagSeconds'),
    ...time('  outputs', 'outputSeconds'),
    ...time('  other', 'otherSeconds'),
    ...time('  network', 'networkSeconds'),
    ...time('matMul', 'matMulSeconds', " on the backend's device"),
    ...time('conversion', 'conversionSeconds', ' to split, merge and copy for it'),
    ...time('dealer', 'dealerSeconds'),
    ...time('total', 'totalSeconds', ', with the dealer at work'),
    ...time('CPU', 'cpuSeconds'),
    `traffic    ${formatBytes(sentBytes)} from a party in ${rounds} rounds, ${formatBytes(dealerBytes)} from the dealer`,
    ...(errors
      ? [
          `error      ${errors.maxError.toPrecision(2)}, in numbers up to ${errors.maxExpected.toPrecision(2)}`,
        ]
      : []),
  ];
  const asked = { job, train, batch, layers, bandwidth, latency, runs };
  return {
    json: { ...asked, ...times, sentBytes, dealerBytes, rounds, maxError: null, ...errors },
    text: lines.join('\n'),
  };
}
