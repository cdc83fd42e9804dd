"""What the command has told this server. Under `streamlit run` the defaults hold."""

from krimi_engine.cli.server_settings import ServerSettings

settings = ServerSettings(prepare=False)
