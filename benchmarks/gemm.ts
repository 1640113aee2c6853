// The rates of the 64 × 128-bit GEMM.
import { marked, ratio, shown, type Section } from './cells';

/** Stands for the kernels' own benchmark, where other commands are those of `compacttag`. */
export const GEMM = 'gemm';

const LARGE = '512x1024x1024';
const CONVOLUTIONS = [
  '7x7/2 3>64 @112',
  '1x1 64>256 @56',
  '3x3 64>64 @56',
  '3x3/2 128>128 @28',
  '3x3 256>256 @14',
  '1x1 2048>512 @7',
  '3x3 512>512 @7',
];

export const GEMM_ARGUMENTS = [`64x128 gemm ${LARGE}|avx512 64x128 gemm (128x1024|resnet)`, '1,2', '--json'];

export const KERNEL_SECTIONS: Record<string, Section> = {
  gemm(look, { limit }) {
    const run = look(GEMM);
    const row = (name: string, variant: string, job: string): string[] => {
      const [one, two] = [1, 2].map((threads) => run[`${variant} 64x128 gemm ${job} on ${threads}`]);
      const [alone, both] = [one, two].map((rate) => [shown(rate, 3), shown((100 * rate) / limit, 3, '%')]);
      return [name, ...alone, ...both, ratio(two, one)];
    };
    const convolution = (name: string): string[][] =>
      ['', ' input gradient', ' weight gradient'].map((part) =>
        row(part.trim() || `\`${name}\``, 'avx512', `resnet ${name}${part}`),
      );
    return [
      [marked('product', run), 'one thread', 'of the limit', 'two threads', 'of the limit', 'ratio'],
      ...[LARGE, '128x1024x4096'].map((shape) => row(`\`${shape}\``, 'avx512', shape)),
      ...CONVOLUTIONS.flatMap(convolution),
      ...['avx2', 'portable'].map((variant) => row(`\`${LARGE}\`, ${variant}`, variant, LARGE)),
    ];
  },
};
