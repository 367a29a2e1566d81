// `npm start` is a demonstration. With arguments it is the `peelsync` command.
import { fileURLToPath } from 'node:url'

if (process.argv.length > 2) {
  // npm runs scripts in the package's folder, but a relative path is meant from where it was typed.
  if (process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD)
  await import('../dist/cli/main.js')
} else {
  const { runDemo } = await import('../dist/cli/commands/cluster-demo.js')
  await runDemo(fileURLToPath(new URL('../.demo', import.meta.url)))
}
