// Compiles packages/tensor/native to build/compacttag.node with $CXX or c++, unless it is up to date.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const require = createRequire(import.meta.url);
const script = fileURLToPath(import.meta.url);
const root = dirname(dirname(script));
const sources = join(root, 'packages', 'tensor', 'native');
const build = join(root, 'build');
const [addon, stamp] = [join(build, 'compacttag.node'), join(build, 'compacttag.hash')];
const JOBS = 2;

const words = (text) => text?.split(/\s+/).filter(Boolean) ?? [];
const [compiler, ...compilerFlags] = words(process.env.CXX?.trim() || 'c++');
// Without fused multiply-adds, floating point gives the same bits on every CPU.
const commonFlags = words(
  '-std=c++17 -O2 -ffp-contract=off -fPIC -fvisibility=hidden -fno-strict-aliasing -pthread',
);
const linkFlags = process.platform === 'darwin' ? ['-bundle', '-undefined', 'dynamic_lookup'] : ['-shared'];

const enable = (features) => words(features).map((feature) => `-m${feature}`);
const x64Units = [
  [
    'variants/avx512.cc',
    enable('avx512f avx512dq avx512bw avx512vl avx512ifma vaes vpclmulqdq aes pclmul bmi2'),
  ],
  ['variants/avx2.cc', enable('avx2 aes pclmul')],
];

/** Each file with its own flags. Only a variant's file may use more than the CPU's base instructions. */
function units() {
  const includes = [
    dirname(require.resolve('node-addon-api/napi.h')),
    require('node-api-headers').include_dir,
  ].map((folder) => `-I${folder}`);
  return [
    [
      'addon.cc',
      [...includes, '-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS', '-DNODE_ADDON_API_CPP_EXCEPTIONS_ALL'],
    ],
    ...(process.arch === 'x64' ? x64Units : []),
    ['variants/portable.cc', []],
    ['contract.cc', []],
    ['threads.cc', []],
    ['gemm.cc', []],
    ['direct.cc', []],
    ['listing.cc', []],
    ['pass.cc', []],
    ['digits.cc', ['-O3']],
  ];
}

function fingerprint() {
  const hash = createHash('sha256');
  hash.update(JSON.stringify([process.platform, process.arch, compiler, compilerFlags]));
  hash.update(fs.readFileSync(script));
  for (const file of fs.readdirSync(sources, { recursive: true }).sort()) {
    if (/\.(cc|h)$/.test(file)) hash.update(file).update(fs.readFileSync(join(sources, file)));
  }
  return hash.digest('hex');
}

async function compile(...args) {
  try {
    await promisify(execFile)(compiler, [...compilerFlags, ...commonFlags, ...args], { maxBuffer: Infinity });
  } catch (error) {
    const problem =
      error.code === 'ENOENT' ? `The compiler "${compiler}" was not found.` : error.stderr || error.message;
    throw new Error(
      `${problem}\ncompacttag needs a C++17 compiler (GCC 11 or Clang 12, or later). Install one, or name it in CXX:\n` +
        '  Debian, Ubuntu: sudo apt install g++\n' +
        '  Fedora, RHEL:   sudo dnf install gcc-c++\n' +
        '  macOS:          xcode-select --install',
    );
  }
}

async function main() {
  if (process.platform === 'win32')
    throw new Error('compacttag runs on Linux and macOS. On Windows, use WSL.');
  const hash = fingerprint();
  if (fs.existsSync(addon) && fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === hash) return;

  console.error('Compiling the native kernels...');
  fs.mkdirSync(build, { recursive: true });
  // A folder of its own and a rename keep concurrent builds, and running programs, from seeing half a file.
  const scratch = fs.mkdtempSync(join(build, 'objects-'));
  try {
    const objectOf = ([file]) => join(scratch, `${basename(file, '.cc')}.o`);
    const queue = units();
    const objects = queue.map(objectOf);
    const work = async () => {
      for (let unit; (unit = queue.shift());) {
        await compile(...unit[1], '-c', join(sources, unit[0]), '-o', objectOf(unit));
      }
    };
    const results = await Promise.allSettled(Array.from({ length: JOBS }, work));
    const failure = results.find(({ status }) => status === 'rejected');
    if (failure) throw failure.reason;
    await compile(...linkFlags, ...objects, '-o', join(scratch, 'addon'));
    fs.renameSync(join(scratch, 'addon'), addon);
    fs.writeFileSync(stamp, hash);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
