// The paper's Table 1, and the tables that say where its speed-ups come from.
import { code, marked, megabytes, ratio, seconds, shown, speedUp, type Section } from './cells';
import { bothProtocols, online, PAPER } from './jobs';

export const SPLIT = ['tagSeconds', 'outputSeconds', 'otherSeconds', 'networkSeconds'];

const PROFILE = ['compareSeconds', 'openSeconds', 'truncateSeconds', 'linearSeconds'];

export const PAPER_SECTIONS: Record<string, Section> = {
  paper: (look) => [
    ['job', 'protocol', 'tag', 'output', 'other', 'network', 'online'],
    ...PAPER.flatMap(([job, tagGain, onlineGain]) => {
      const [plain, compact] = bothProtocols(look, job);
      const times = (run: Record<string, number>): string[] =>
        [...SPLIT, 'onlineSeconds'].map((key) => seconds(run[key]));
      const gain = (key: string, paper: number): string =>
        `**${speedUp(key, [plain, compact])}** (${paper}×)`;
      return [
        [code(job), marked('SPDZ2k', plain), ...times(plain)],
        ['', marked('CompactTag', compact), ...times(compact)],
        ['', 'speed-up (paper)', gain('tagSeconds', tagGain), '', '', '', gain('onlineSeconds', onlineGain)],
      ];
    }),
  ],

  cpu: (look) => [
    ['job', 'SPDZ2k', 'CompactTag', 'ratio'],
    ...PAPER.map(([job]) => {
      const runs = bothProtocols(look, job);
      return [
        marked(code(job), ...runs),
        ...runs.map((run) => seconds(run.onlineCpuSeconds)),
        speedUp('onlineCpuSeconds', runs),
      ];
    }),
  ],

  ceiling: (look) => [
    ['job', "tags' share of SPDZ2k", 'speed-up without that time', 'paper', 'share that the paper needs'],
    ...PAPER.map(([job, , gain]) => {
      const [plain] = bothProtocols(look, job);
      const { tagSeconds, onlineSeconds } = plain;
      const percent = (share: number): string => shown(100 * share, 2, '%');
      const most = ratio(onlineSeconds, onlineSeconds - tagSeconds);
      return [
        marked(code(job), plain),
        percent(tagSeconds / onlineSeconds),
        most,
        `${gain}×`,
        percent(1 - 1 / gain),
      ];
    }),
  ],

  profile: (look) => [
    ['job', 'comparisons', 'openings', 'truncations', 'linear maps', 'planning and the rest', 'MB sent'],
    ...PAPER.map(([job]) => {
      const run = look(online(job));
      const parts = PROFILE.map((key) => run[key]);
      const rest = parts.reduce((left, part) => left - part, run.otherSeconds);
      return [marked(code(job), run), ...[...parts, rest].map(seconds), megabytes(run.sentBytes)];
    }),
  ],
};
