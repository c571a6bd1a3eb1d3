@echo off
rem The targets `demo` and `test` of the Makefile, for Windows. It needs only Python.
setlocal
cd /d "%~dp0"
if "%~1"=="test" goto install
if "%~1"=="demo" goto install
echo Type .\make demo or .\make test
exit /b 2

:install
if exist .venv\Scripts\python.exe goto build
if not defined PYTHON set PYTHON=py
"%PYTHON%" -m venv .venv
if errorlevel 1 goto no_python

:build
rem It builds again only if the sources have changed.
.venv\Scripts\python -m tools.install %1
if errorlevel 1 exit /b 1
if "%~1"=="test" goto test
.venv\Scripts\hil demo
exit /b %errorlevel%

:test
.venv\Scripts\python -m pytest --timeout 1200 --confcutdir tests\installed tests\installed
exit /b %errorlevel%

:no_python
echo Install Python 3.11 or later from python.org, or set PYTHON to the path of python.exe.
exit /b 1
